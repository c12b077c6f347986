// Writes and changes configuration files, keeping the owner's comments and layout.
//
// Each function returns the whole new text, as UTF-8, which it has checked by parsing it. None
// writes a file. A relative path is taken from the working directory, as on a command line. Only
// WithShape changes data, parity or group_size, and no edit changes the name of another disk: where
// those were left to their defaults and would move, they are written out. Every failure is
// kInvalid.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "base/env.h"
#include "base/result.h"
#include "config/config.h"
#include "config/shape.h"

namespace archivefs {

// What the owner of a new pool has chosen. The rest is left to the defaults.
struct NewPoolSettings {
  GivenShape shape;
  std::optional<std::string> cache_size;  // As ParseSize takes it.
  std::optional<PowerMethod> method;
};

// A first configuration, with the whole shape written out as FillShape completes it.
Result<std::string> NewConfigText(std::span<const Path> cache, std::span<const Path> disks,
                                  const NewPoolSettings& settings = {});

// The parts of the shape that the file states.
Result<GivenShape> ShapeGivenIn(const Config& config);

// Writes out all three keys.
Result<std::string> WithShape(const Config& config, const Shape& shape);

// The new disk takes the last slot, and a name of the form "d7" that is above all others, both in
// the file and in `other_names`.
Result<std::string> WithDiskAdded(const Config& config, const Path& path,
                                  const std::vector<std::string>& other_names = {});

Result<std::string> WithDiskPath(const Config& config, std::string_view name, const Path& path);

// The disks after it move down one slot.
Result<std::string> WithoutDisk(const Config& config, std::string_view name);

Result<std::string> WithCache(const Config& config, std::span<const Path> cache);

}  // namespace archivefs
