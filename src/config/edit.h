// Writes and changes configuration files, keeping the owner's comments and layout.
//
// Each function returns the whole new text, as UTF-8, which it has checked by parsing it. None
// writes a file. A relative path is taken from the working directory, as on a command line. No edit
// changes the name of another disk, or data, parity or group_size: where those were left to their
// defaults and would move, they are written out. Every failure is kInvalid.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "base/env.h"
#include "base/result.h"
#include "config/config.h"

namespace archivefs {

// A first configuration, with the shape that suits these disks written out.
Result<std::string> NewConfigText(std::span<const Path> cache, std::span<const Path> disks);

// The new disk takes the last slot, and a name of the form "d7" that is above all others, both in
// the file and in `other_names`.
Result<std::string> WithDiskAdded(const Config& config, const Path& path,
                                  const std::vector<std::string>& other_names = {});

Result<std::string> WithDiskPath(const Config& config, std::string_view name, const Path& path);

// The disks after it move down one slot.
Result<std::string> WithoutDisk(const Config& config, std::string_view name);

Result<std::string> WithCache(const Config& config, std::span<const Path> cache);

}  // namespace archivefs
