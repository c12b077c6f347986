#include "support/scratch.h"

#include <algorithm>
#include <boost/filesystem/operations.hpp>
#include <cstring>

namespace archivefs {

namespace fs = boost::filesystem;

ScratchDirectory::ScratchDirectory()
    : path_(fs::temp_directory_path() / fs::unique_path("archivefs-test-%%%%%%%%")) {
  fs::create_directory(path_);
}

ScratchDirectory::~ScratchDirectory() {
  boost::system::error_code ignored;
  fs::remove_all(path_, ignored);
}

std::string RandomBytes(size_t size, uint64_t seed) {
  std::string bytes(size, '\0');
  uint64_t state = seed * 0xd1342543de82ef95;
  for (size_t at = 0; at < size; at += sizeof state) {
    state += 0x9e3779b97f4a7c15;
    uint64_t word = (state ^ (state >> 30)) * 0xbf58476d1ce4e5b9;
    word ^= word >> 27;
    std::memcpy(&bytes[at], &word, std::min(sizeof word, size - at));
  }
  return bytes;
}

}  // namespace archivefs
