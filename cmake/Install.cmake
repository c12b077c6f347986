# What `cmake --install` brings besides the two programs. Nothing goes under /etc, so removing it
# all cannot touch a pool's configuration.

install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES README.md LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES packaging/pool.toml packaging/archivefs.cron packaging/alerts.yml
  DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples OPTIONAL)

foreach(program archivefs archivectl)
  install(FILES packaging/completion.bash RENAME ${program}
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endforeach()

set(ARCHIVEFS_SYSTEMD_DIR lib/systemd CACHE STRING "Where systemd's units and generators go")
install(DIRECTORY packaging/systemd/ DESTINATION ${ARCHIVEFS_SYSTEMD_DIR}/system
  FILES_MATCHING PATTERN *.service PATTERN *.timer)
install(PROGRAMS packaging/systemd/archivefs-generator
  DESTINATION ${ARCHIVEFS_SYSTEMD_DIR}/system-generators)

# install_link(TARGET LINK) installs a symbolic link. A relative path starts from the prefix. A
# failure is only a warning, so that a user other than root can install under a prefix of their own.
function(install_link target link)
  string(CONFIGURE [[
    set(target "@target@")
    set(link "@link@")
    get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
    cmake_path(ABSOLUTE_PATH target BASE_DIRECTORY "${prefix}")
    cmake_path(ABSOLUTE_PATH link BASE_DIRECTORY "${prefix}")
    cmake_path(GET link PARENT_PATH directory)
    message(STATUS "Installing: $ENV{DESTDIR}${link}")
    execute_process(COMMAND "${CMAKE_COMMAND}" -E make_directory "$ENV{DESTDIR}${directory}")
    file(CREATE_LINK "${target}" "$ENV{DESTDIR}${link}" RESULT failure SYMBOLIC)
    if(failure)
      message(WARNING "${failure}. As root, run: ln -sf ${target} ${link}")
    else()
      list(APPEND CMAKE_INSTALL_MANIFEST_FILES "${link}")
    endif()
  ]] code @ONLY)
  install(CODE "${code}")
endfunction()

# mount(8) and umount(8) look for their helpers only in /sbin, whatever the prefix.
set(ARCHIVEFS_HELPER_DIR /sbin CACHE STRING "Where the helpers of mount(8) and umount(8) go")
set(ARCHIVEFS_MOUNT_FUSE3 /usr/sbin/mount.fuse3 CACHE STRING "Where libfuse's mount helper is")
install_link(${ARCHIVEFS_MOUNT_FUSE3} ${ARCHIVEFS_HELPER_DIR}/mount.fuse.archivefs)
install_link(${CMAKE_INSTALL_BINDIR}/archivefs ${ARCHIVEFS_HELPER_DIR}/umount.fuse.archivefs)

# add_man_page(NAME SECTION PAGE SUMMARY); packaging/make-man-page explains them.
function(add_man_page name section page summary)
  set(script ${PROJECT_SOURCE_DIR}/packaging/make-man-page)
  set(source ${PROJECT_SOURCE_DIR}/docs/reference/${page})
  set(output ${PROJECT_BINARY_DIR}/man/${name}.${section})
  file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/man)
  add_custom_command(OUTPUT ${output} DEPENDS ${script} ${source} VERBATIM
    COMMAND ${script} ${source} ${output} ${PROJECT_VERSION} ${summary})
  target_sources(man_pages PRIVATE ${output})
  install(FILES ${output} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endfunction()

add_custom_target(man_pages ALL)
find_program(LOWDOWN lowdown)
if(LOWDOWN)
  add_man_page(archivefs 8 daemon.md "mount a pool of sleeping disks")
  foreach(helper mount umount)
    install_link(${CMAKE_INSTALL_MANDIR}/man8/archivefs.8
      ${CMAKE_INSTALL_MANDIR}/man8/${helper}.fuse.archivefs.8)
  endforeach()
  add_man_page(archivectl 1 commands.md "make and look after an archivefs pool")
  add_man_page(archivefs.toml 5 configuration.md "the configuration of an archivefs pool")
else()
  message(WARNING "There will be no man pages. For those, install lowdown and run cmake again.")
endif()
