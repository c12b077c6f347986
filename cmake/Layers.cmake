# One target for each folder. A folder's headers are reachable only through a link in the build
# tree that its target exports, so an #include against the order of the layers does not compile.

# The path by which a folder's headers are included: src/pool/io is "pool/io".
function(_include_prefix folder result)
  string(REGEX REPLACE "^(src|tests|tools)/" "" prefix ${folder})
  set(${result} ${prefix} PARENT_SCOPE)
endfunction()

function(_attach_folder target folder)
  cmake_parse_arguments(arg "" "" "USES;PUBLIC;PRIVATE" ${ARGN})
  file(GLOB sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${folder}/*.cpp)
  target_sources(${target} PRIVATE ${sources})

  _include_prefix(${folder} prefix)
  set(root ${PROJECT_BINARY_DIR}/include/${target})
  get_filename_component(parent ${root}/${prefix} DIRECTORY)
  file(MAKE_DIRECTORY ${parent})
  file(CREATE_LINK ${PROJECT_SOURCE_DIR}/${folder} ${root}/${prefix} SYMBOLIC)
  target_include_directories(${target} PUBLIC ${root})

  list(TRANSFORM arg_USES PREPEND archivefs_)
  target_link_libraries(${target} PUBLIC ${arg_USES} ${arg_PUBLIC} PRIVATE ${arg_PRIVATE})
  if(ARCHIVEFS_PCH_TARGET)
    target_precompile_headers(${target} REUSE_FROM ${ARCHIVEFS_PCH_TARGET})
  endif()
endfunction()

# add_layer(FOLDER [USES layer...] [PUBLIC library...] [PRIVATE library...])
# The layer in src/pool/io is named pool_io.
function(add_layer folder)
  _include_prefix(${folder} prefix)
  string(REPLACE / _ name ${prefix})
  add_library(archivefs_${name} STATIC)
  _attach_folder(archivefs_${name} ${folder} ${ARGN})
endfunction()

# add_program(NAME FOLDER [USES layer...] [PRIVATE library...])
function(add_program name folder)
  add_executable(${name})
  _attach_folder(${name} ${folder} ${ARGN})
  install(TARGETS ${name})
endfunction()
