#pragma once

#include <cstdint>
#include <string>

namespace archivefs {

// The name that the kernel has for a process or thread; empty if it is gone.
std::string ProgramOf(uint32_t pid);

}  // namespace archivefs
