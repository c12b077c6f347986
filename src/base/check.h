#pragma once

namespace archivefs::internal {
[[noreturn]] void CheckFailed(const char* condition, const char* file, int line);
}  // namespace archivefs::internal

// Aborts on a broken invariant, in every build. Never for bytes that came from a disk or a user.
#define CHECK(condition) \
  ((condition) ? void() : ::archivefs::internal::CheckFailed(#condition, __FILE__, __LINE__))
