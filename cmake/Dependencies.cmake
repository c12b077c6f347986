# Libraries, all from Debian's packages. tools/packages.txt names the packages.

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(Boost REQUIRED COMPONENTS filesystem)
find_package(CLI11 REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(spdlog REQUIRED)
find_package(SQLite3 REQUIRED)
find_package(tl-expected REQUIRED)
find_package(tomlplusplus REQUIRED)
pkg_check_modules(fuse3 REQUIRED IMPORTED_TARGET fuse3>=3.12)
pkg_check_modules(isal REQUIRED IMPORTED_TARGET libisal)

find_library(SGUTILS2_LIBRARY sgutils2 REQUIRED)
add_library(sgutils2 UNKNOWN IMPORTED)
set_target_properties(sgutils2 PROPERTIES IMPORTED_LOCATION ${SGUTILS2_LIBRARY})
