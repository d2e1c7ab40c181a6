# An ESP-IDF component, a Zephyr module or a plain library, according to who includes it.
cmake_minimum_required(VERSION 3.16)

set(ALC_SOURCES
  src/alc_policy.c src/alc_records.c src/alc_records_allowance.c src/alc_records_frame.c src/alc_records_log.c
  src/alc_records_ram.c src/alc_records_text.c src/alc_sender.c src/alc_sender_reserve.c
  src/alc_sender_text.c src/alc_wire.c)

if(ESP_PLATFORM)
  idf_component_register(SRCS ${ALC_SOURCES} INCLUDE_DIRS src)
elseif(ZEPHYR_CURRENT_MODULE_DIR)
  if(CONFIG_ALC_SENDER)
    zephyr_library_named(alc_sender)
    zephyr_library_sources(${ALC_SOURCES})
    zephyr_include_directories(src)
  endif()
else()
  project(alc_sender VERSION 0.3.0 LANGUAGES C)
  add_library(alc_sender STATIC ${ALC_SOURCES})
  target_include_directories(alc_sender PUBLIC src)
  target_compile_features(alc_sender PUBLIC c_std_99)
endif()
