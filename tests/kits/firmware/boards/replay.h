/* Plays a script of calls to one of the senders. Any bytes are a script. */
#ifndef REPLAY_H
#define REPLAY_H

#include <stddef.h>
#include <stdint.h>

void replay(size_t script_bytes);

/* Each board has these. */
uint8_t board_script(size_t index);
void board_print(char character);
void board_before_call(void);
void board_after_call(unsigned step);

#endif
