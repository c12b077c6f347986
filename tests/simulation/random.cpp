#include "random.h"

#include <algorithm>
#include <cstddef>

namespace archivefs {
namespace {

Random entropy(0);

}  // namespace

void SeedEntropy(uint64_t seed) { entropy = Random(seed); }

// The linker puts this in the place of getentropy.
// NOLINTNEXTLINE(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" int __wrap_getentropy(void* out, size_t size) {
  std::generate_n(static_cast<uint8_t*>(out), size,
                  [] { return static_cast<uint8_t>(entropy.Next()); });
  return 0;
}

}  // namespace archivefs
