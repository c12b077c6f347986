# Compiler settings for every target.

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_FLAGS_RELEASE "-O2")
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/bin)
set(CMAKE_UNITY_BUILD ${ARCHIVEFS_UNITY})
set(CMAKE_UNITY_BUILD_BATCH_SIZE 16 CACHE STRING "Files in one unity source; 0 for a whole folder")

add_compile_definitions(_FILE_OFFSET_BITS=64 ARCHIVEFS_VERSION="${PROJECT_VERSION}")
# Designated initializers leave fields at their defaults on purpose.
add_compile_options(-Wall -Wextra -Wconversion -Wno-missing-field-initializers)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC 12 warns falsely inside std::string (bug 105329), and about file-local types whenever a
  # unity build includes a .cpp file.
  add_compile_options(-Wno-restrict -Wno-subobject-linkage)
endif()
if(ARCHIVEFS_WERROR)
  add_compile_options(-Werror)
endif()
if(ARCHIVEFS_SANITIZE)
  set(CMAKE_CXX_FLAGS_RELEASE "-Og")
  add_compile_options(-fsanitize=${ARCHIVEFS_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer -g1)
  add_link_options(-fsanitize=${ARCHIVEFS_SANITIZE})
  # The sanitizers' own code makes GCC give this falsely, for std::stop_source.
  add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
endif()
