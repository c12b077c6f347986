#include "base/ids.h"

#include <fmt/core.h>
#include <sys/random.h>

#include "base/check.h"

namespace archivefs {

PoolId PoolId::Random() {
  PoolId id;
  CHECK(getentropy(id.bytes.data(), id.bytes.size()) == 0);
  return id;
}

std::string PoolId::ToString() const {
  std::string text;
  for (const uint8_t byte : bytes) text += fmt::format("{:02x}", byte);
  return text;
}

uint64_t RandomU64() {
  uint64_t value = 0;
  CHECK(getentropy(&value, sizeof value) == 0);
  return value;
}

}  // namespace archivefs
