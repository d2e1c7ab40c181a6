/* Numbers are reserved in blocks: the stored counter says where the block in use ends, and the next run
 * begins there. To the receiver, that is the same run after some lost packets.
 *
 * This holds only while the numbers advance by less than half a lap in the window + 1 intervals for which the
 * receiver remembers a run. Each reset skips up to a block, so the counter also counts the runs in a row that
 * did not finish one. A block is a 32nd of a lap, which takes longer than the receiver remembers. So at most
 * MOST_RUNS blocks and a window go by within that time.
 *
 * The counter has the block's end in bits 0 to 11, the runs in bits 12 to 15, and then all of those inverted.
 * A write that was cut short is therefore the old counter, the new one or no counter. With 1 to 14 runs,
 * neither half looks blank.
 */
#include "alc_sender.h"
#include "alc_wire.h"

enum { BLOCKS_IN_A_LAP = 32, END_BITS = 12, MOST_RUNS = 14 };

static uint32_t counter_of(unsigned end, unsigned runs)
{
    const uint32_t half = (uint32_t)runs << END_BITS | end;
    return ~half << 16 | half;
}

/* Begin again at this number, and pass the quiet ticks at once. */
static void begin_at(alc_sender *sender, unsigned first)
{
    const alc_settings settings = sender->settings;
    uint8_t nothing = 0;
    sender->seal = ~sender->seal;
    alc_start(sender, SIZE_MAX, &settings, first); /* the first alc_start has checked the size */
    for (uint8_t ticks = sender->quiet; ticks; ticks--) {
        alc_packet(sender, &nothing, 0);
    }
}

int alc_reserve(alc_sender *sender, uint32_t counter, bool (*store)(uint32_t counter))
{
    if (!sender || !store) {
        return ALC_BAD_ARGUMENT;
    }
    if (alc_confirmed(sender, 0) == ALC_NOT_STARTED) {
        return ALC_NOT_STARTED;
    }
    if (sender->settings.link != ALC_RAW_RADIO) {
        return ALC_BAD_ARGUMENT;
    }
    const unsigned lap = alc_wire_lap(&sender->settings), block = lap / BLOCKS_IN_A_LAP;
    const unsigned next = (sender->number + 1u) & (lap - 1);
    const unsigned end = (uint16_t)counter % (1u << END_BITS), runs = (unsigned)(uint16_t)counter >> END_BITS;
    const bool is_whole = counter == counter_of(end, runs), is_blank = !counter || counter == UINT32_MAX;

    if (!sender->quiet) {
        const bool is_reserved = is_whole && ((end - next - 1) & (lap - 1)) < block;
        return is_reserved || store(counter_of((next + block) & (lap - 1), 1)) ? ALC_OK : ALC_NOT_STORED;
    }
    if (is_blank || (is_whole && runs < MOST_RUNS)) {
        const unsigned first = is_blank ? next : end;
        if (!store(counter_of((first + block) & (lap - 1), is_blank ? 1 : runs + 1))) {
            return ALC_NOT_STORED;
        }
        begin_at(sender, first);
    }
    return ALC_OK;
}
