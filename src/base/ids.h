// Identifiers are types, so that one kind cannot be passed as another.
#pragma once

#include <array>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <string>
#include <type_traits>

namespace archivefs {

enum class InodeId : uint64_t {};
enum class BlobId : uint64_t {};
enum class GroupId : uint32_t {};

// A disk as its label and the catalog know it, wherever it is mounted.
enum class DiskId : uint32_t {};

// A place for a disk: an index into Config::disks. Paths, power and domains belong to the slot.
using Slot = size_t;

inline constexpr InodeId kRootInode{1};

template <typename Id>
constexpr std::underlying_type_t<Id> Raw(Id id) {
  return static_cast<std::underlying_type_t<Id>>(id);
}

// 128 random bits that name a pool.
struct PoolId {
  std::array<uint8_t, 16> bytes{};

  static PoolId Random();
  std::string ToString() const;  // 32 hexadecimal digits.
  bool operator==(const PoolId&) const = default;
};

// From the system's source of randomness.
uint64_t RandomU64();

}  // namespace archivefs
