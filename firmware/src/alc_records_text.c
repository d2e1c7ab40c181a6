#include "alc_records.h"

const char *alc_records_error_text(int result)
{
    switch (result) {
    case ALC_RECORDS_BAD_ARGUMENT:
        return "null pointer, or bad FPort or data rate";
    case ALC_RECORDS_BAD_SETTINGS:
        return "bad setting, or too little storage";
    case ALC_RECORDS_NOT_STARTED:
        return "not started, or damaged since";
    case ALC_RECORDS_TOO_LONG:
        return "reading too long";
    case ALC_RECORDS_STORAGE_FAILED:
        return "storage failed";
    case ALC_RECORDS_OTHER_FPORT:
        return "downlink on another FPort";
    case ALC_RECORDS_NOT_A_REQUEST:
        return "downlink is no new request";
    default:
        return result < 0 ? "unknown error" : "no error";
    }
}
