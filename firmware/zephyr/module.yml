name: alc_sender
build:
  cmake: .
  kconfig: zephyr/Kconfig
