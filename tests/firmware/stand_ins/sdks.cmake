# Stand-ins for the commands of ESP-IDF and Zephyr. Each prints its name and arguments.
function(idf_component_register)
  message("idf_component_register;${ARGV}")
endfunction()

function(zephyr_library_named)
  message("zephyr_library_named;${ARGV}")
endfunction()

function(zephyr_library_sources)
  message("zephyr_library_sources;${ARGV}")
endfunction()

function(zephyr_include_directories)
  message("zephyr_include_directories;${ARGV}")
endfunction()

include("${FIRMWARE}/CMakeLists.txt")
