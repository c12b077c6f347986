# Libraries, all from Debian's packages. tools/packages.txt names the packages.

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(Boost REQUIRED COMPONENTS filesystem)
find_package(CLI11 REQUIRED)
find_package(Eigen3 REQUIRED NO_MODULE)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(spdlog REQUIRED)
find_package(SQLite3 REQUIRED)
find_package(tl-expected REQUIRED)
find_package(tomlplusplus REQUIRED)
pkg_check_modules(fuse3 REQUIRED IMPORTED_TARGET fuse3>=3.12)
pkg_check_modules(isal REQUIRED IMPORTED_TARGET libisal)
pkg_check_modules(mount REQUIRED IMPORTED_TARGET mount)
pkg_check_modules(systemd REQUIRED IMPORTED_TARGET libsystemd)
pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd)

find_library(SGUTILS2_LIBRARY sgutils2 REQUIRED)
add_library(sgutils2 UNKNOWN IMPORTED)
set_target_properties(sgutils2 PROPERTIES IMPORTED_LOCATION ${SGUTILS2_LIBRARY})

# The catalog has STRICT tables, and its journal is made of the session extension's changesets.
if(SQLite3_VERSION VERSION_LESS 3.37)
  message(FATAL_ERROR "archivefs needs SQLite 3.37 or later, but ${SQLite3_INCLUDE_DIRS} has "
    "${SQLite3_VERSION}. Install a later one, or name its prefix with -DSQLite3_ROOT=.")
endif()
include(CheckCXXSymbolExists)
block()
  set(CMAKE_REQUIRED_DEFINITIONS -DSQLITE_ENABLE_SESSION)
  set(CMAKE_REQUIRED_LIBRARIES SQLite::SQLite3)
  check_cxx_symbol_exists(sqlite3session_create sqlite3.h ARCHIVEFS_SQLITE_HAS_SESSION)
endblock()
if(NOT ARCHIVEFS_SQLITE_HAS_SESSION)
  unset(ARCHIVEFS_SQLITE_HAS_SESSION CACHE)  # So that the next run checks again.
  message(FATAL_ERROR "archivefs needs SQLite's session extension, which ${SQLite3_LIBRARIES} "
    "lacks. Use an SQLite that was built with -DSQLITE_ENABLE_SESSION and "
    "-DSQLITE_ENABLE_PREUPDATE_HOOK, and name its prefix with -DSQLite3_ROOT=.")
endif()

# libfuse has a handler for O_TMPFILE from 3.17 on, and one for statx, which serves birth times, from
# 3.18 on. The daemon and its tests get a definition for each that is there.
include(CheckStructHasMember)
set(fuse_features)
foreach(handler tmpfile statx)
  string(TOUPPER ARCHIVEFS_FUSE_HAS_${handler} feature)
  block()
    set(CMAKE_REQUIRED_DEFINITIONS -DFUSE_USE_VERSION=312 -D_FILE_OFFSET_BITS=64)
    set(CMAKE_REQUIRED_LIBRARIES PkgConfig::fuse3)
    check_struct_has_member(fuse_lowlevel_ops ${handler} fuse_lowlevel.h ${feature} LANGUAGE CXX)
  endblock()
  if(${feature})
    list(APPEND fuse_features ${feature})
  endif()
endforeach()
