// A lamp's board on Linux, over IPv4. Its key and its flash are files, and its light is a line of text.

#define _GNU_SOURCE

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "../board.h"

#define USAGE                                                                                      \
    "usage: lamp DIRECTORY\n"                                                                      \
    "       lamp DIRECTORY MANAGER_IP:PORT MANAGER_CREDENTIAL LISTEN_IP:PORT [INTERFACE_IP]\n"     \
    "The first form prints the lamp's credential. LISTEN_IP may be a multicast address."

enum { KEY_LEN = 32, GROUPS = 2, FLASH_SIZE = GROUPS * 16384, PAGE = 4096, MEMORY_LEN = GROUPS * 49152 };

static int flash = -1;
// For unicast, and for multicast if that is wanted.
static struct pollfd sockets[2] = {{.fd = -1, .events = POLLIN}, {.fd = -1, .events = POLLIN}};
static volatile sig_atomic_t running = 1;

static _Noreturn void fail(const char *what, const char *why) {
    fprintf(stderr, "lamp: %s: %s\n", what, why);
    exit(1);
}

static void need(bool worked, const char *what) {
    if (!worked) {
        fail(what, strerror(errno));
    }
}

static keyfold_address from_socket(const struct sockaddr_in *given) {
    keyfold_address address = {.ip = {[10] = 0xff, [11] = 0xff}, .port = ntohs(given->sin_port)};
    memcpy(&address.ip[12], &given->sin_addr, 4);
    return address;
}

static uint64_t now(void *context) {
    struct timespec time;
    clock_gettime(CLOCK_BOOTTIME, &time);
    return (uint64_t)time.tv_sec * 1000 + (uint64_t)time.tv_nsec / 1000000;
}

static bool random_bytes(void *context, uint8_t *bytes, size_t len) {
    return getrandom(bytes, len, 0) == (ssize_t)len;
}

static void send_to(void *context, const keyfold_address *to, const uint8_t *bytes, size_t len) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(to->port)};
    memcpy(&address.sin_addr, &to->ip[12], 4);
    sendto(sockets[0].fd, bytes, len, 0, (struct sockaddr *)&address, sizeof address);
}

static bool flash_read(void *context, uint32_t offset, uint8_t *bytes, size_t len) {
    // A new file is shorter than the flash.
    memset(bytes, 0xff, len);
    return pread(flash, bytes, len, offset) >= 0;
}

static bool flash_write(void *context, uint32_t offset, const uint8_t *bytes, size_t len) {
    return pwrite(flash, bytes, len, offset) == (ssize_t)len && fdatasync(flash) == 0;
}

static bool flash_erase(void *context, uint32_t offset) {
    uint8_t page[PAGE];
    memset(page, 0xff, sizeof page);
    return flash_write(context, offset, page, sizeof page);
}

const board_datagram *board_wait(uint32_t ms) {
    static board_datagram got;
    // A signal that comes just before the wait is noticed after it.
    if (poll(sockets, 2, ms > 1000 ? 1000 : (int)ms) <= 0) {
        return NULL;
    }
    struct sockaddr_in from = {0};
    socklen_t from_len = sizeof from;
    got.multicast = sockets[0].revents == 0;
    ssize_t len = recvfrom(sockets[got.multicast].fd, got.bytes, sizeof got.bytes,
                           MSG_DONTWAIT | MSG_TRUNC, (struct sockaddr *)&from, &from_len);
    if (len < 0 || (size_t)len > sizeof got.bytes) {
        return NULL;
    }
    got.from = from_socket(&from);
    got.len = (size_t)len;
    return &got;
}

bool board_running(void) { return running != 0; }

void board_light(bool on) { board_log("light", on ? "on" : "off", -1); }

void board_log(const char *what, const char *text, int64_t number) {
    if (number < 0) {
        printf("%s %s\n", what, text);
    } else {
        printf("%s %s %" PRId64 "\n", what, text, number);
    }
    fflush(stdout);
}

static void end(int signal) { running = 0; }

// A real lamp gets its key in the factory.
static void load_key(uint8_t key[KEY_LEN]) {
    int file = open("key", O_RDWR | O_CREAT, 0600);
    need(file >= 0 && flock(file, LOCK_EX) == 0, "open the key");
    ssize_t len = read(file, key, KEY_LEN);
    if (len == 0) {
        need(random_bytes(NULL, key, KEY_LEN), "make a key");
        need(write(file, key, KEY_LEN) == KEY_LEN && fsync(file) == 0, "store the key");
    } else if (len != KEY_LEN) {
        fail("read the key", "the file is damaged");
    }
    close(file);
}

static struct sockaddr_in parse_address(const char *text) {
    struct sockaddr_in address = {.sin_family = AF_INET};
    char host[INET_ADDRSTRLEN] = "";
    unsigned port = 0;
    int used = 0;
    if (sscanf(text, "%15[0-9.]:%5u%n", host, &port, &used) != 2 || text[used] != '\0' ||
        port > UINT16_MAX || inet_pton(AF_INET, host, &address.sin_addr) != 1) {
        fail(text, "this is not an IPv4 address with a port");
    }
    address.sin_port = htons((uint16_t)port);
    return address;
}

static size_t parse_hex(const char *text, uint8_t *bytes, size_t room) {
    size_t digits = strlen(text);
    if (digits % 2 != 0 || digits / 2 > room || strspn(text, "0123456789abcdefABCDEF") != digits) {
        fail("the manager's credential", "give the hex that `keyfold identity show` prints");
    }
    for (size_t i = 0; i < digits / 2; i++) {
        sscanf(&text[2 * i], "%2" SCNx8, &bytes[i]);
    }
    return digits / 2;
}

static void listen_at(struct sockaddr_in address, const char *interface) {
    bool multicast = IN_MULTICAST(ntohl(address.sin_addr.s_addr));
    struct ip_mreq membership = {.imr_multiaddr = address.sin_addr};
    if (interface != NULL && inet_pton(AF_INET, interface, &membership.imr_interface) != 1) {
        fail(interface, "this is not the IPv4 address of an interface");
    }
    if (multicast) {
        int yes = 1;
        int group = sockets[1].fd = socket(AF_INET, SOCK_DGRAM, 0);
        need(setsockopt(group, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes) == 0 &&
                 bind(group, (struct sockaddr *)&address, sizeof address) == 0 &&
                 setsockopt(group, IPPROTO_IP, IP_ADD_MEMBERSHIP, &membership, sizeof membership) == 0,
             "listen for multicast");
        address = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = membership.imr_interface};
    }
    sockets[0].fd = socket(AF_INET, SOCK_DGRAM, 0);
    need(bind(sockets[0].fd, (struct sockaddr *)&address, sizeof address) == 0, "listen");
}

static keyfold_status print_credential(const keyfold_key *key) {
    uint8_t credential[KEYFOLD_CREDENTIAL_LEN];
    keyfold_status status = keyfold_credential(key, credential);
    for (size_t i = 0; status == KEYFOLD_STATUS_OK && i < sizeof credential; i++) {
        printf("%02x%s", credential[i], i + 1 == sizeof credential ? "\n" : "");
    }
    return status;
}

static keyfold_status run(keyfold_key key, char **arguments) {
    static uint8_t manager_credential[512];
    struct sockaddr_in manager = parse_address(arguments[0]);
    size_t len = parse_hex(arguments[1], manager_credential, sizeof manager_credential);

    flash = open("flash", O_RDWR | O_CREAT, 0600);
    need(flash >= 0, "open the flash");
    // Two lamps on one flash would repeat nonces.
    if (flock(flash, LOCK_EX | LOCK_NB) != 0) {
        fail("open the flash", "another lamp is using this directory");
    }
    listen_at(parse_address(arguments[2]), arguments[3]);
    signal(SIGINT, end);
    signal(SIGTERM, end);

    keyfold_config config = {
        .manager = from_socket(&manager),
        .manager_credential = manager_credential,
        .manager_credential_len = len,
        .key = key,
        .max_groups = GROUPS,
        .max_answer = 4096,
        .memory = malloc(MEMORY_LEN),
        .memory_len = MEMORY_LEN,
        .flash = {FLASH_SIZE, PAGE, 4, flash_read, flash_write, flash_erase},
        .now = now,
        .random = random_bytes,
        .send = send_to,
    };
    keyfold_status status = lamp_run(&config);
    free(config.memory);
    return status;
}

int main(int count, char **arguments) {
    if (count != 2 && count != 5 && count != 6) {
        fprintf(stderr, "%s\n", USAGE);
        return 2;
    }
    need((mkdir(arguments[1], 0700) == 0 || errno == EEXIST) && chdir(arguments[1]) == 0, arguments[1]);
    uint8_t private_key[KEY_LEN];
    load_key(private_key);
    keyfold_key key = {.private_key = private_key};
    keyfold_status status = count == 2 ? print_credential(&key) : run(key, &arguments[2]);
    if (status != KEYFOLD_STATUS_OK) {
        fail("start", keyfold_status_text(status));
    }
    return 0;
}
