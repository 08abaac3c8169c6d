# Builds Keyfold's member with Cargo, and defines the target `keyfold`:
#
#   set(KEYFOLD_RUST_TARGET thumbv7em-none-eabi)
#   include(path/to/keyfold/firmware/c/keyfold.cmake)
#   target_link_libraries(app PRIVATE keyfold)
#
# Link with --gc-sections, so that what the program does not call is left out.

include_guard(GLOBAL)

if(NOT DEFINED KEYFOLD_RUST_TARGET)
    if(CMAKE_CROSSCOMPILING)
        message(FATAL_ERROR "Set KEYFOLD_RUST_TARGET to the Rust target of the processor, "
                            "such as thumbv7em-none-eabi or riscv32imac-unknown-none-elf")
    endif()
    set(KEYFOLD_RUST_TARGET host-tuple)
endif()
# What is left out. Without any of these, a build joins ES256 groups with the default algorithms.
if(NOT DEFINED KEYFOLD_WITHOUT)
    set(KEYFOLD_WITHOUT curve25519 aes-gcm chacha20 other-ccm sha512 x509)
endif()
if(NOT DEFINED KEYFOLD_CARGO_DIR)
    set(KEYFOLD_CARGO_DIR ${CMAKE_CURRENT_BINARY_DIR}/keyfold-cargo)
endif()
find_program(KEYFOLD_CARGO cargo HINTS $ENV{HOME}/.cargo/bin NO_CMAKE_FIND_ROOT_PATH REQUIRED)

set(keyfold_flags "--cfg keyfold_small")
string(APPEND keyfold_flags " --cfg aes_backend_soft=\"compact\" --cfg sha2_backend_soft=\"compact\"")
foreach(part IN LISTS KEYFOLD_WITHOUT ITEMS tokens proxy-uri id-update)
    string(APPEND keyfold_flags " --cfg keyfold_without=\"${part}\"")
endforeach()
set(KEYFOLD_CARGO_COMMAND ${CMAKE_COMMAND} -E env "RUSTFLAGS=${keyfold_flags}" ${KEYFOLD_CARGO})
set(KEYFOLD_CARGO_ARGUMENTS
    --locked --manifest-path ${CMAKE_CURRENT_LIST_DIR}/Cargo.toml --target-dir ${KEYFOLD_CARGO_DIR})
# The device's own key is on P-256, so an EdDSA group takes another.
if(NOT curve25519 IN_LIST KEYFOLD_WITHOUT)
    list(APPEND KEYFOLD_CARGO_ARGUMENTS --features group-keys)
endif()

set(keyfold_triple ${KEYFOLD_RUST_TARGET})
if(keyfold_triple STREQUAL host-tuple)
    execute_process(COMMAND ${KEYFOLD_CARGO} -vV OUTPUT_VARIABLE keyfold_triple)
    string(REGEX REPLACE ".*host: ([^\n]+).*" "\\1" keyfold_triple "${keyfold_triple}")
endif()
set(KEYFOLD_LIBRARY ${KEYFOLD_CARGO_DIR}/${keyfold_triple}/release/libkeyfold.a)

# It always runs: Cargo knows what is out of date.
add_custom_target(keyfold_cargo
    COMMAND ${KEYFOLD_CARGO_COMMAND} build --release --target ${keyfold_triple} ${KEYFOLD_CARGO_ARGUMENTS}
    BYPRODUCTS ${KEYFOLD_LIBRARY}
    USES_TERMINAL VERBATIM)

add_library(keyfold STATIC IMPORTED GLOBAL)
add_dependencies(keyfold keyfold_cargo)
set_target_properties(keyfold PROPERTIES
    IMPORTED_LOCATION ${KEYFOLD_LIBRARY}
    INTERFACE_INCLUDE_DIRECTORIES ${CMAKE_CURRENT_LIST_DIR}/include)
