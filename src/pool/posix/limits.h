#pragma once

#include <cstddef>
#include <cstdint>

namespace archivefs {

inline constexpr size_t kMaxNameLength = 255;
inline constexpr uint32_t kMaxLinks = INT32_MAX;

}  // namespace archivefs
