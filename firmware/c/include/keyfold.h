/* Keyfold's member for programs in C. Its manual is docs/c-lamp.md.
 *
 * There is one member in a program. Call it from one thread at a time, and not from an interrupt or
 * from its own callbacks. Start each structure from zero: later releases add fields, for which zero
 * means what happens today. */

#ifndef KEYFOLD_H
#define KEYFOLD_H

/* Generated from firmware/c/src by `make header`. Do not edit. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The longest datagram that is taken. The manager is asked for blocks of 512 bytes.
#define KEYFOLD_MAX_DATAGRAM 640

// The length of the credential that `keyfold_credential` makes.
#define KEYFOLD_CREDENTIAL_LEN 85

// Roles, to be combined with `|`.
#define KEYFOLD_REQUESTER 2

#define KEYFOLD_RESPONDER 4

#define KEYFOLD_MONITOR 8

// CoAP's methods, and some response codes. Any other is `class << 5 | detail`.
#define KEYFOLD_GET 1

#define KEYFOLD_POST 2

#define KEYFOLD_PUT 3

#define KEYFOLD_DELETE 4

#define KEYFOLD_CHANGED 68

#define KEYFOLD_CONTENT 69

#define KEYFOLD_BAD_REQUEST 128

#define KEYFOLD_NOT_FOUND 132

#define KEYFOLD_METHOD_NOT_ALLOWED 133

// The outcome of a call, or the reason for an event. Those marked "stops" end the member as a
// power cut would, and `keyfold_start` takes it up again from flash.
enum keyfold_status
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint8_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    KEYFOLD_STATUS_OK,
    // A pointer is null, or a value is out of range.
    KEYFOLD_STATUS_BAD_ARGUMENT,
    // The member is stopped, was started twice, or was called from a callback.
    KEYFOLD_STATUS_BAD_STATE,
    // The device's key is not on P-256, or does not match its credential.
    KEYFOLD_STATUS_BAD_KEY,
    // A credential is malformed, or of a kind that the build leaves out.
    KEYFOLD_STATUS_BAD_CREDENTIAL,
    // Stops. The memory that was given is used up.
    KEYFOLD_STATUS_NO_MEMORY,
    // Stops. `random` failed.
    KEYFOLD_STATUS_NO_RANDOM,
    // Stops. The flash failed, or a later release has written it.
    KEYFOLD_STATUS_FLASH_FAILED,
    // Stops. The records do not fit into half of the flash.
    KEYFOLD_STATUS_FLASH_FULL,
    // Stops. There is a fault in this library.
    KEYFOLD_STATUS_INTERNAL,
    // The flash had decayed. It was erased, and the member joins anew.
    KEYFOLD_STATUS_FLASH_DAMAGED,
    // The manager does not answer.
    KEYFOLD_STATUS_NO_ANSWER,
    // The manager asks to wait.
    KEYFOLD_STATUS_BUSY,
    // The manager refused. The event's `message` has its code.
    KEYFOLD_STATUS_REFUSED,
    // There is no secure channel: the device is not enrolled, or the manager's credential is wrong.
    KEYFOLD_STATUS_NO_CHANNEL,
    // The group needs an algorithm or a format that this device or build lacks.
    KEYFOLD_STATUS_UNSUITABLE,
    // The device is not in that group, or no longer.
    KEYFOLD_STATUS_NOT_MEMBER,
    // The group is inactive.
    KEYFOLD_STATUS_INACTIVE,
    // The group's key has expired, and the manager has not given a new one.
    KEYFOLD_STATUS_EXPIRED,
    // The device lacks the role, or the group lacks the mode.
    KEYFOLD_STATUS_NOT_ALLOWED,
    // A table is full, or a datagram is too long.
    KEYFOLD_STATUS_LIMIT,
    // A message is a replay, or its sender must first answer a challenge.
    KEYFOLD_STATUS_NOT_FRESH,
    // A message is malformed or forged, or is of another group or sender.
    KEYFOLD_STATUS_NOT_AUTHENTIC,
    // Anything else.
    KEYFOLD_STATUS_FAILED,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum keyfold_status keyfold_status;
#else
typedef uint8_t keyfold_status;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// What has happened. Ignore the kinds that you do not know.
enum keyfold_event_kind
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint8_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    // Nothing is left to do. Poll again after a datagram, an answer of the key, or `wait_ms`.
    KEYFOLD_EVENT_KIND_IDLE,
    // An authentic, fresh request: `group`, `epoch`, `message`, `from`, `sender` and `pairwise`.
    // `keyfold_respond` may answer it before the next poll.
    KEYFOLD_EVENT_KIND_REQUEST,
    // A response to `keyfold_send`: `ticket`, and the fields of a request but for `group`.
    KEYFOLD_EVENT_KIND_RESPONSE,
    // The device is in `group`, and something of it may be new: `epoch`, `roles`, `active`, `peers`,
    // and its own ID as `sender`.
    KEYFOLD_EVENT_KIND_MEMBER,
    // The device is out of `group`, whose keys are erased. It waits for another grant.
    KEYFOLD_EVENT_KIND_ENDED,
    // Something has failed, and will be tried again: `reason`, and perhaps `group`.
    KEYFOLD_EVENT_KIND_SETBACK,
    // A datagram was not delivered: `from` and `reason`.
    KEYFOLD_EVENT_KIND_DROPPED,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum keyfold_event_kind keyfold_event_kind;
#else
typedef uint8_t keyfold_event_kind;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// The device's P-256 key: either `private_key`, or else `public_key` with `sign` and `agree`.
//
// The callbacks get the `context` of the configuration. They return 1 with the answer written, -1
// for a failure, or 0 for "not yet": the same question then comes again at each `keyfold_poll`.
typedef struct {
    // 32 bytes.
    const uint8_t *private_key;
    // 65 bytes: 4, x and y.
    const uint8_t *public_key;
    // ECDSA: from a SHA-256 hash, the 64 bytes of r and s.
    int (*sign)(void *context, const uint8_t *hash, uint8_t *signature);
    // ECDH: from a public key of 65 bytes, the 32 bytes of x.
    int (*agree)(void *context, const uint8_t *peer, uint8_t *shared);
} keyfold_key;

// An IP address and a UDP port.
typedef struct {
    // IPv6, or IPv4 as ::ffff:a.b.c.d.
    uint8_t ip[16];
    // In the host's byte order.
    uint16_t port;
    // The interface of a link-local address.
    uint32_t scope;
} keyfold_address;

// A region of NOR flash for the member alone. Each callback is complete when it returns true.
//
// Never copy its content to another device, or put an older content back: nonces would repeat.
typedef struct {
    // An even number of pages. 16 KiB suit a group with 32 peers.
    uint32_t size;
    uint32_t page_size;
    // A power of two up to 32. Writes are aligned to it, and none is repeated before an erasure.
    uint32_t write_size;
    bool (*read)(void *context, uint32_t offset, uint8_t *bytes, size_t len);
    bool (*write)(void *context, uint32_t offset, const uint8_t *bytes, size_t len);
    // Sets the page at `offset` to 0xff.
    bool (*erase)(void *context, uint32_t offset);
} keyfold_flash;

// What the member needs. Only `memory` and `context` must outlive `keyfold_start`.
typedef struct {
    keyfold_address manager;
    // What `keyfold identity show` prints, as bytes.
    const uint8_t *manager_credential;
    size_t manager_credential_len;
    keyfold_key key;
    // The credential that is enrolled. Null stands for that of `keyfold_credential`.
    const uint8_t *credential;
    size_t credential_len;
    // The most roles that the device takes of those that it is granted.
    uint8_t roles;
    // The most groups that it is in at once. Zero stands for 1.
    uint8_t max_groups;
    // The most credentials that it holds for each group. Zero stands for 32. Others are fetched
    // when they are needed.
    uint16_t max_peers;
    // The longest request that it takes, as a whole datagram. Zero stands for 256 bytes, of which
    // the protection takes up to 100. Anyone can make it hold about seven times this.
    uint16_t max_request;
    // The longest answer that it takes from the manager. Zero stands for 1,024 bytes. Credentials
    // are fetched ahead only if all that it lacks fit, at about 100 bytes each.
    uint16_t max_answer;
    // All the memory that the member uses, apart from the caller's stack.
    void *memory;
    size_t memory_len;
    keyfold_flash flash;
    // Given to each callback.
    void *context;
    // Milliseconds on a clock that does not go back or wrap. It may start anew at each boot.
    uint64_t (*now)(void *context);
    // Bytes that nobody can predict, and that differ at each boot.
    bool (*random)(void *context, uint8_t *bytes, size_t len);
    // Sends a datagram, always from the same port. A failure counts as a loss.
    void (*send)(void *context, const keyfold_address *to, const uint8_t *datagram, size_t len);
} keyfold_config;

// A CoAP request or response.
typedef struct {
    uint8_t code;
    // Of a request: `/light` or `/light?level=3&fade`. Percent escapes are as in a URI.
    const char *path;
    bool has_content_format;
    uint16_t content_format;
    const uint8_t *payload;
    size_t payload_len;
} keyfold_message;

// What names a member within a group.
typedef struct {
    uint8_t len;
    uint8_t bytes[7];
} keyfold_sender_id;

// Its pointers are never null, and last until the next `keyfold_poll` or until the member stops.
typedef struct {
    keyfold_event_kind kind;
    keyfold_status reason;
    uint32_t wait_ms;
    const char *group;
    uint64_t epoch;
    uint8_t roles;
    bool active;
    size_t peers;
    uint32_t ticket;
    keyfold_message message;
    keyfold_address from;
    keyfold_sender_id sender;
    bool pairwise;
} keyfold_event;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Writes the `KEYFOLD_CREDENTIAL_LEN` bytes that the operator enrols for this key. They are
// public, and always the same. The member must be stopped.
keyfold_status keyfold_credential(const keyfold_key *key, uint8_t *credential);

// Starts the member from what the flash holds. From then on it joins what it is granted, and
// follows rekeys and moves, as long as it is polled.
keyfold_status keyfold_start(const keyfold_config *config);

// Stops the member and wipes its memory. The flash is always up to date.
keyfold_status keyfold_stop(void);

// Takes a datagram, and whether it came to a multicast address. Poll afterwards.
keyfold_status keyfold_receive(const keyfold_address *from,
                               bool multicast,
                               const uint8_t *datagram,
                               size_t len);

// Stores and sends what is due, and gives the next event. Repeat it until that is
// `KEYFOLD_EVENT_KIND_IDLE`.
keyfold_status keyfold_poll(keyfold_event *event);

// Answers the request that the latest poll gave, in pairwise mode if the group has it. The next
// poll sends the response, unless the request asked for none.
keyfold_status keyfold_respond(const keyfold_message *response);

// Makes a request, which the next poll sends: to all of the group at `to` if `peer` is null, and
// else in pairwise mode. Responses to the latest two requests come as events with that `ticket`,
// which may be null.
keyfold_status keyfold_send(const char *group,
                            const keyfold_address *to,
                            const keyfold_sender_id *peer,
                            const keyfold_message *request,
                            uint32_t *ticket);

// How many bytes of `memory` have been needed since the latest start, gaps included.
size_t keyfold_memory_peak(void);

// A few words for a log. The text is static.
const char *keyfold_status_text(uint8_t status);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* KEYFOLD_H */
