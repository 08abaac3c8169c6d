// A lamp that joins whichever room it is granted, and serves /light there: PUT "on" or "off", or GET.

#include <string.h>

#include "board.h"

#define RESTART_MS 10000

static bool lit;

static bool says(const keyfold_message *request, const char *text) {
    size_t len = strlen(text);
    return request->payload_len == len && memcmp(request->payload, text, len) == 0;
}

// The request is authentic and fresh, and comes from a member that may give commands.
static void serve(const keyfold_message *request) {
    keyfold_message response = {.code = KEYFOLD_CHANGED};
    if (strcmp(request->path, "/light") != 0) {
        response.code = KEYFOLD_NOT_FOUND;
    } else if (request->code == KEYFOLD_GET) {
        response.code = KEYFOLD_CONTENT;
        response.payload = (const uint8_t *)(lit ? "on" : "off");
        response.payload_len = lit ? 2 : 3;
    } else if (request->code != KEYFOLD_PUT) {
        response.code = KEYFOLD_METHOD_NOT_ALLOWED;
    } else if (says(request, "on") || says(request, "off")) {
        lit = says(request, "on");
        board_light(lit);
    } else {
        response.code = KEYFOLD_BAD_REQUEST;
    }
    keyfold_respond(&response);
}

// Runs until the member stops, or the board does.
static keyfold_status follow(void) {
    keyfold_status status = KEYFOLD_STATUS_OK;
    while (status == KEYFOLD_STATUS_OK && board_running()) {
        keyfold_event event = {0};
        status = keyfold_poll(&event);
        if (status != KEYFOLD_STATUS_OK) {
            break;
        }
        switch (event.kind) {
        case KEYFOLD_EVENT_KIND_IDLE: {
            const board_datagram *got = board_wait(event.wait_ms);
            if (got != NULL) {
                status = keyfold_receive(&got->from, got->multicast, got->bytes, got->len);
            }
            break;
        }
        case KEYFOLD_EVENT_KIND_REQUEST:
            serve(&event.message);
            break;
        case KEYFOLD_EVENT_KIND_MEMBER:
            board_log("member", event.group, (int64_t)event.epoch);
            break;
        case KEYFOLD_EVENT_KIND_ENDED:
            board_log("ended", event.group, -1);
            break;
        case KEYFOLD_EVENT_KIND_SETBACK:
            board_log("setback", keyfold_status_text(event.reason), -1);
            break;
        case KEYFOLD_EVENT_KIND_DROPPED:
            board_log("dropped", keyfold_status_text(event.reason), -1);
            break;
        default:
            break;
        }
    }
    return status;
}

keyfold_status lamp_run(keyfold_config *config) {
    config->roles = KEYFOLD_RESPONDER | KEYFOLD_MONITOR;
    keyfold_status status = keyfold_start(config);
    while (status == KEYFOLD_STATUS_OK && board_running()) {
        status = follow();
        if (status != KEYFOLD_STATUS_OK) {
            // The light stays as it is. After a pause the member goes on from flash.
            board_log("stopped", keyfold_status_text(status), -1);
            keyfold_stop();
            uint64_t until = config->now(config->context) + RESTART_MS;
            while (board_running() && config->now(config->context) < until) {
                board_wait(RESTART_MS / 10);
            }
            status = keyfold_start(config);
        }
    }
    keyfold_stop();
    return status;
}
