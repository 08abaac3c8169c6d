# The lamp for this machine, or with mps2/toolchain.cmake for a Cortex-M4.
cmake_minimum_required(VERSION 3.20)
project(lamp C)

include(../c/keyfold.cmake)

add_executable(lamp lamp.c)
target_link_libraries(lamp PRIVATE keyfold)
target_compile_features(lamp PRIVATE c_std_11)
target_compile_options(lamp PRIVATE
    -Os -g -ffunction-sections -fdata-sections
    -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wno-unused-parameter -Werror)
target_link_options(lamp PRIVATE -Wl,--gc-sections,-z,noexecstack)

if(CMAKE_CROSSCOMPILING)
    set(script ${CMAKE_CURRENT_SOURCE_DIR}/mps2/lamp.ld)
    target_sources(lamp PRIVATE mps2/board.c mps2/startup.c mps2/string.c)
    set_source_files_properties(mps2/string.c PROPERTIES COMPILE_OPTIONS -ffreestanding)
    target_link_options(lamp PRIVATE -nostdlib -T ${script} -Wl,--print-memory-usage)
    set_target_properties(lamp PROPERTIES SUFFIX .elf LINK_DEPENDS ${script})
else()
    target_sources(lamp PRIVATE linux/board.c)
    install(FILES ${KEYFOLD_LIBRARY} DESTINATION .)
endif()
install(TARGETS lamp DESTINATION .)

# For a Cortex-M0, which shows too that nothing needs compare-and-swap.
add_custom_target(clippy
    COMMAND ${KEYFOLD_CARGO_COMMAND} clippy --target thumbv6m-none-eabi ${KEYFOLD_CARGO_ARGUMENTS}
            -- -D warnings
    USES_TERMINAL VERBATIM)
