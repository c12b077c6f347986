find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)

# Tests check behaviour, not speed; they compile much faster with less optimization.
set(CMAKE_CXX_FLAGS_RELEASE "-O0")
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/tests)

add_layer(tests/support USES base PUBLIC GTest::gtest GTest::gmock)
target_compile_options(archivefs_support PRIVATE $<$<CONFIG:Release>:-O1>)

# add_suite(NAME [USES layer...] [PRIVATE library...]) builds tests/NAME/*.cpp as NAME_test.
function(add_suite name)
  add_executable(${name}_test)
  _attach_folder(${name}_test tests/${name} ${ARGN})
  target_link_libraries(${name}_test PRIVATE archivefs_support GTest::gtest_main)
  target_compile_definitions(${name}_test PRIVATE SOURCE_DIR="${PROJECT_SOURCE_DIR}")
  add_test(NAME ${name} COMMAND ${name}_test)
  set_tests_properties(${name} PROPERTIES SKIP_REGULAR_EXPRESSION "\\[  SKIPPED \\]" TIMEOUT 900)
endfunction()

add_suite(base USES base)
add_suite(config USES config)
add_suite(placement USES placement PRIVATE rapidcheck)
add_suite(spinmgr USES spinmgr PRIVATE rapidcheck)
add_suite(shard USES shard)
add_suite(cache USES cache)
add_suite(meta USES meta PRIVATE SQLite::SQLite3)
add_suite(pool USES pool)
add_suite(control USES control)
add_suite(fuzz USES pool)

# upgrade/trial.cpp stands in for CurrentVersions() and SchemaSteps(). The linker redirects only
# calls between object files, so each of the two needs an object file of its own.
add_suite(upgrade USES pool)
target_sources(upgrade_test PRIVATE pool/environment.cpp)
target_link_options(upgrade_test PRIVATE
  LINKER:--wrap=_ZN9archivefs15CurrentVersionsEv LINKER:--wrap=_ZN9archivefs11SchemaStepsEv)
set_source_files_properties(../src/base/format_versions.cpp ../meta/schema.cpp
  DIRECTORY ${PROJECT_SOURCE_DIR} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

# tools/fuzz asks for this one; only Clang can link it. Of the upper layers it builds only the parsers.
add_executable(parser_fuzzer EXCLUDE_FROM_ALL fuzz/targets.cpp fuzz/libfuzzer/entry.cpp
  ../meta/journal.cpp ../src/pool/backup_files.cpp ../src/pool/disk_files.cpp)
target_include_directories(parser_fuzzer PRIVATE
  $<TARGET_PROPERTY:archivefs_pool,INTERFACE_INCLUDE_DIRECTORIES>)
target_link_libraries(parser_fuzzer PRIVATE archivefs_cache archivefs_shard archivefs_support)
target_link_options(parser_fuzzer PRIVATE -fsanitize=fuzzer)
add_suite(simulator USES simulator)

# Optimized, since tools/soak runs it for thousands of seeds. Those decide all random numbers.
add_suite(simulation USES pool PRIVATE SQLite::SQLite3)
target_sources(simulation_test PRIVATE pool/environment.cpp pool/test_pool.cpp)
if(NOT ARCHIVEFS_SANITIZE)
  target_compile_options(simulation_test PRIVATE $<$<CONFIG:Release>:-O2>)
endif()
target_link_options(simulation_test PRIVATE LINKER:--wrap=getentropy)

# These run the two programs, on real mounts.
add_suite(mount USES base PRIVATE nlohmann_json::nlohmann_json)
# It takes longest, so it starts first.
set_tests_properties(mount PROPERTIES COST 1000 TIMEOUT 1800)
add_dependencies(mount_test archivefs archivectl man_pages)
target_compile_definitions(mount_test PRIVATE PROGRAM_DIR="${PROJECT_BINARY_DIR}/bin")
if(ARCHIVEFS_SANITIZE)
  target_compile_definitions(mount_test PRIVATE SANITIZED)
endif()
