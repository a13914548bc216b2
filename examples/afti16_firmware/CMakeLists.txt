# A project that uses an export. docs/firmware.md has the commands.
cmake_minimum_required(VERSION 3.21)
project(afti16_firmware C)

set(SOLVER "" CACHE PATH "The folder that `autotune export --name afti16` wrote")
if(NOT EXISTS "${SOLVER}/afti16_solver.cmake")
    message(FATAL_ERROR "Tune ../afti16.toml, export it with --name afti16, and name that folder with -DSOLVER=FOLDER.")
endif()
include("${SOLVER}/afti16_solver.cmake")

add_executable(pitch_step pitch_step.c ${AUTOTUNE_STARTUP})
target_link_libraries(pitch_step PRIVATE afti16_solver)

if(AUTOTUNE_STARTUP) # set by an emulated target's toolchain file: print through QEMU
    target_compile_definitions(pitch_step PRIVATE SEMIHOSTING)
    target_link_options(pitch_step PRIVATE --specs=rdimon.specs)
endif()

add_custom_target(fly COMMAND pitch_step)
