/* In a file of its own, so that a program that does not call it links none of the texts. */
#include "alc_sender.h"

const char *alc_error_text(int result)
{
    switch (result) {
    case ALC_BAD_ARGUMENT:
        return "bad argument";
    case ALC_NOT_STARTED:
        return "state not started, or damaged";
    case ALC_BUSY:
        return "last reading not sent yet";
    case ALC_QUIET:
        return "new run is still quiet";
    case ALC_NO_ROOM:
        return "no room for the reading";
    case ALC_NOT_FEEDBACK:
        return "downlink is not feedback";
    case ALC_STALE:
        return "stale feedback";
    case ALC_FORGOTTEN:
        return "no such reading in the window";
    case ALC_NOT_STORED:
        return "counter not stored";
    default:
        return result < 0 ? "unknown error" : "no error";
    }
}
