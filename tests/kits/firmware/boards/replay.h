/* Plays a script of calls to the sender, as library.py records them. Any bytes are a script. */
#ifndef REPLAY_H
#define REPLAY_H

#include <stddef.h>
#include <stdint.h>

enum replay_step { START, ADD, PACKET, DOWNLINK, CONFIRMED, DAMAGE, RESERVE, STEPS };

void replay(size_t script_bytes);

/* Each board has these. */
uint8_t board_script(size_t index);
void board_print(char character);
void board_before_call(void);
void board_after_call(enum replay_step step);

#endif
