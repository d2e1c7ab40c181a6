# west looks for a module only at a project's root. The library is in firmware/.
name: alc_sender
build:
  cmake: firmware
  kconfig: firmware/zephyr/Kconfig
