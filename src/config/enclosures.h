// The domains that can be switched off, and how they nest.
#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "config/config.h"

namespace archivefs {

struct Enclosure {
  size_t domain = 0;             // An index into Config::domains.
  std::optional<size_t> parent;  // The nearest enclosure around it, which is earlier in the list.
  std::vector<Slot> slots;       // Sorted; those of the enclosures inside it too.
  Duration off_after{};          // How long all its disks are in standby before it goes off.
};

struct EnclosureTree {
  std::vector<Enclosure> enclosures;             // Outer ones first. None is empty.
  std::vector<std::optional<size_t>> innermost;  // By slot.
};

// Nesting follows from the disks. Of two enclosures with the same disks, the one that the file
// names first is the outer.
EnclosureTree FindEnclosures(const Config& config);

// Two domains that are enclosures and share some disks, but of which neither holds the other.
std::optional<std::pair<size_t, size_t>> FindOverlappingEnclosures(const Config& config);

}  // namespace archivefs
