/* Replace this file with your own: alc plan --header alc_plan.h */
#define ALC_PLAN_WINDOW 16
#define ALC_PLAN_READING_SIZE 4
#define ALC_PLAN_B 4
#define ALC_PLAN_INTERVAL_MS 600000UL
#define ALC_PLAN_SETTINGS {ALC_LORAWAN, ALC_PLAN_WINDOW, ALC_PLAN_READING_SIZE, ALC_PLAN_B, 300UL}
