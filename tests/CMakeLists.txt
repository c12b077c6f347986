find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)

# Tests check behaviour, not speed; they compile much faster with less optimization.
set(CMAKE_CXX_FLAGS_RELEASE "-O0")
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/tests)

add_precompiled_header(test_headers
  HEADERS <boost/filesystem/operations.hpp> <gmock/gmock.h> <gtest/gtest.h> <random>
  LIBRARIES GTest::gtest GTest::gmock)

add_layer(tests/support USES base PUBLIC GTest::gtest GTest::gmock)
target_compile_options(archivefs_support PRIVATE $<$<CONFIG:Release>:-O1>)
set_target_properties(archivefs_support PROPERTIES DISABLE_PRECOMPILE_HEADERS ON)

# A suite exits with this code if no test failed and some were skipped.
set(skipped_exit_code 77)
add_library(test_main OBJECT main.cpp)
target_link_libraries(test_main PUBLIC GTest::gtest GTest::gmock)
target_compile_definitions(test_main PRIVATE SKIPPED_EXIT_CODE=${skipped_exit_code})

# _add_run(SUITE NAME FILTER [property value...]) has ctest run the suite's tests that match FILTER.
function(_add_run suite name filter)
  add_test(NAME ${name} COMMAND ${suite}_test --gtest_filter=${filter})
  set_tests_properties(${name} PROPERTIES
    LABELS ${suite} SKIP_RETURN_CODE ${skipped_exit_code} TIMEOUT 900 ${ARGN})
endfunction()

# add_suite(NAME [SHARDS count] [TOGETHER pattern...] [ALONE pattern...]
#           [USES layer...] [PRIVATE library...])
# Builds tests/NAME/*.cpp as NAME_test. The patterns are those of --gtest_filter.
#   SHARDS    The tests are divided among this many processes, which may run side by side.
#   TOGETHER  These tests are kept out of the shards, and run one after another in one process.
#   ALONE     These tests are kept out of the shards, and run while no other test of any suite does.
function(add_suite name)
  cmake_parse_arguments(arg "" SHARDS "TOGETHER;ALONE;USES;PRIVATE" ${ARGN})
  add_executable(${name}_test)
  _attach_folder(${name}_test tests/${name}
    USES ${arg_USES} PRIVATE ${arg_PRIVATE} archivefs_support test_main)
  target_compile_definitions(${name}_test PRIVATE SOURCE_DIR="${PROJECT_SOURCE_DIR}")

  # ctest starts the runs with the highest COST first, so that no long one is left for the end.
  if(arg_TOGETHER)
    string(JOIN : filter ${arg_TOGETHER})
    _add_run(${name} ${name}.together ${filter} COST 200)
  endif()
  if(arg_ALONE)
    string(JOIN : filter ${arg_ALONE})
    _add_run(${name} ${name}.alone ${filter} COST 300 RUN_SERIAL ON)
  endif()
  string(JOIN : excluded ${arg_TOGETHER} ${arg_ALONE})
  if(NOT arg_SHARDS)
    _add_run(${name} ${name} "*-${excluded}")
    return()
  endif()
  foreach(shard RANGE 1 ${arg_SHARDS})
    math(EXPR index "${shard} - 1")
    _add_run(${name} ${name}.${shard} "*-${excluded}" COST 100)
    set_property(TEST ${name}.${shard} PROPERTY ENVIRONMENT
      GTEST_TOTAL_SHARDS=${arg_SHARDS} GTEST_SHARD_INDEX=${index})
  endforeach()
endfunction()

add_suite(base USES base)
add_suite(config USES config)
add_suite(placement USES placement PRIVATE rapidcheck)
add_suite(spinmgr USES spinmgr spinmgr_gears PRIVATE rapidcheck)
add_suite(shard USES shard)
add_suite(cache USES cache)
add_suite(meta USES meta PRIVATE SQLite::SQLite3)
add_suite(policy USES policy)
add_suite(pool USES pool pool_recovery simulator)
add_suite(recovery USES pool pool_recovery)
target_sources(recovery_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
add_suite(sick_disks USES pool pool_recovery)
target_sources(sick_disks_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
add_suite(commit USES pool)
target_sources(commit_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
add_suite(batches USES pool pool_recovery SHARDS 2)
target_sources(batches_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
add_suite(snapshots USES pool pool_recovery)
target_sources(snapshots_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
add_suite(cache_changes USES pool pool_recovery)
target_sources(cache_changes_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
add_suite(growth USES pool pool_recovery)
target_sources(growth_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
add_suite(shrinking USES pool pool_recovery SHARDS 2)
target_sources(shrinking_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
add_suite(control USES control)
add_suite(fuzz USES pool_ondisk)

# upgrade/trial.cpp stands in for CurrentVersions() and SchemaSteps(). The linker redirects only
# calls between object files, so each of the two needs an object file of its own.
add_suite(upgrade USES pool pool_recovery SHARDS 2)
target_sources(upgrade_test PRIVATE pool/environment.cpp)
target_link_options(upgrade_test PRIVATE
  LINKER:--wrap=_ZN9archivefs15CurrentVersionsEv LINKER:--wrap=_ZN9archivefs11SchemaStepsEv)
set_source_files_properties(../src/base/format_versions.cpp ../meta/schema.cpp
  DIRECTORY ${PROJECT_SOURCE_DIR} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

# tools/fuzz asks for this one; only Clang can link it. Of the upper layers it builds only the parsers.
add_executable(parser_fuzzer EXCLUDE_FROM_ALL fuzz/targets.cpp fuzz/libfuzzer/entry.cpp
  ../meta/journal.cpp ../src/pool/ondisk/backup_files.cpp ../src/pool/ondisk/disk_label.cpp)
target_include_directories(parser_fuzzer PRIVATE
  $<TARGET_PROPERTY:archivefs_pool_ondisk,INTERFACE_INCLUDE_DIRECTORIES>)
target_link_libraries(parser_fuzzer PRIVATE archivefs_cache archivefs_shard archivefs_support)
target_link_options(parser_fuzzer PRIVATE -fsanitize=fuzzer)
add_suite(simulator USES simulator)

# Optimized, since tools/soak runs it for thousands of seeds. Those decide all random numbers.
add_suite(simulation USES pool pool_recovery PRIVATE SQLite::SQLite3)
target_sources(simulation_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
if(NOT ARCHIVEFS_SANITIZE)
  target_compile_options(simulation_test PRIVATE $<$<CONFIG:Release>:-O2>)
  set_target_properties(simulation_test PROPERTIES DISABLE_PRECOMPILE_HEADERS ON)
endif()
target_link_options(simulation_test PRIVATE LINKER:--wrap=getentropy)

# Makes devices hang or crawl under the two programs. It is loaded before any sanitizer's runtime.
add_library(stall MODULE stall/stall.cpp)
target_compile_options(stall PRIVATE -fno-sanitize=all)
target_link_options(stall PRIVATE -fno-sanitize=all)
target_link_libraries(stall PRIVATE ${CMAKE_DL_LIBS})

# These run the two programs, on real mounts.
add_suite(mount USES base PRIVATE nlohmann_json::nlohmann_json
  SHARDS 8
  # These use loop devices, whose numbers the whole machine shares. The enclosure tests detach
  # theirs in mid-test, and another test must not take a device that the daemon may still look at.
  TOGETHER EnclosureTest.* InstallTest.* DoctorVerbTest.* RealFullDiskTest.* */RealPowerCutTest.*
  # This drops the whole machine's page cache, and fails if anything reads its loop devices.
  ALONE QuietDiskTest.*)
add_dependencies(mount_test archivefs archivectl man_pages stall)
target_compile_definitions(mount_test PRIVATE
  PROGRAM_DIR="${PROJECT_BINARY_DIR}/bin" STALL_LIBRARY="$<TARGET_FILE:stall>")
if(ARCHIVEFS_SANITIZE)
  target_compile_definitions(mount_test PRIVATE SANITIZED)
endif()

# Requests that wait, and a daemon that is killed, short of threads or held up by a disk.
add_suite(waiting USES base PRIVATE nlohmann_json::nlohmann_json SHARDS 2)
target_sources(waiting_test PRIVATE
  mount/fixture.cpp mount/mount_namespace.cpp mount/posix_calls.cpp mount/process.cpp)
add_dependencies(waiting_test archivefs archivectl)
target_compile_definitions(waiting_test PRIVATE PROGRAM_DIR="${PROJECT_BINARY_DIR}/bin")
if(ARCHIVEFS_SANITIZE)
  target_compile_definitions(waiting_test PRIVATE SANITIZED)
endif()

# Choosing a shape, and growing, shrinking and moving a pool as the guides say.
add_suite(reshape_mount USES base PRIVATE nlohmann_json::nlohmann_json SHARDS 2)
target_sources(reshape_mount_test PRIVATE mount/fixture.cpp mount/mount_namespace.cpp mount/process.cpp)
add_dependencies(reshape_mount_test archivefs archivectl)
target_compile_definitions(reshape_mount_test PRIVATE PROGRAM_DIR="${PROJECT_BINARY_DIR}/bin")

# Changing settings: in a pool on fakes, and through the two programs.
add_suite(reload USES pool)
target_sources(reload_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
add_suite(reload_daemon USES base PRIVATE nlohmann_json::nlohmann_json)
target_sources(reload_daemon_test PRIVATE mount/fixture.cpp mount/mount_namespace.cpp mount/process.cpp)
add_dependencies(reload_daemon_test archivefs archivectl)
target_compile_definitions(reload_daemon_test PRIVATE PROGRAM_DIR="${PROJECT_BINARY_DIR}/bin")

# `cache add` and `cache remove` under a running daemon.
add_suite(cache_verbs USES base PRIVATE nlohmann_json::nlohmann_json)
target_sources(cache_verbs_test PRIVATE
  mount/fixture.cpp mount/mount_namespace.cpp mount/posix_calls.cpp mount/process.cpp)
add_dependencies(cache_verbs_test archivefs archivectl)
target_compile_definitions(cache_verbs_test PRIVATE PROGRAM_DIR="${PROJECT_BINARY_DIR}/bin")
if(ARCHIVEFS_SANITIZE)
  target_compile_definitions(cache_verbs_test PRIVATE SANITIZED)
endif()

# The snapshot verbs, and the guide to them.
add_suite(undelete USES base PRIVATE nlohmann_json::nlohmann_json)
target_sources(undelete_test PRIVATE mount/fixture.cpp mount/mount_namespace.cpp mount/process.cpp)
add_dependencies(undelete_test archivefs archivectl)
target_compile_definitions(undelete_test PRIVATE PROGRAM_DIR="${PROJECT_BINARY_DIR}/bin")
if(ARCHIVEFS_SANITIZE)
  target_compile_definitions(undelete_test PRIVATE SANITIZED)
endif()

# Snapshots, file flags and remounts, as programs and Samba see them through the kernel.
add_suite(semantics USES pool PRIVATE nlohmann_json::nlohmann_json SHARDS 2)
target_sources(semantics_test PRIVATE
  mount/fixture.cpp mount/mount_namespace.cpp mount/posix_calls.cpp mount/process.cpp)
add_dependencies(semantics_test archivefs archivectl)
target_compile_definitions(semantics_test PRIVATE
  PROGRAM_DIR="${PROJECT_BINARY_DIR}/bin" ${fuse_features})

# A short run of tools/soak-mount on this build's programs, and the tests of its oracle.
add_test(NAME mount.soak
  COMMAND /usr/bin/python3 -B -m mount_soak --bin ${PROJECT_BINARY_DIR}/bin --seconds 15 --seed 3)
add_test(NAME mount.soak_oracle COMMAND /usr/bin/python3 -B -m unittest mount_soak.test_oracle)
set_tests_properties(mount.soak mount.soak_oracle PROPERTIES
  LABELS mount SKIP_RETURN_CODE ${skipped_exit_code} TIMEOUT 900
  ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/tools)
set_tests_properties(mount.soak PROPERTIES COST 200)
