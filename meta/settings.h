// The keys of the catalog's `settings` table. docs/internals/format.md describes their values.
#pragma once

#include <string_view>

namespace archivefs {

// The text of the configuration file.
inline constexpr std::string_view kConfigSetting = "config";
// The keys of the configuration that cannot change after `init`.
inline constexpr std::string_view kLayoutSetting = "layout";
// The parity with which the current chains of catalog backups were begun.
inline constexpr std::string_view kParitySetting = "parity";
// When the pool was made, in seconds since 1970.
inline constexpr std::string_view kCreatedSetting = "created";
// The commit that the last recovery went back to.
inline constexpr std::string_view kRestoredSetting = "restored";
// The backups that a recovery found and could not use, as pairs of a group and a number.
inline constexpr std::string_view kDivergentBackupsSetting = "divergent_backups";
// The blobs that hold pinned data.
inline constexpr std::string_view kPinnedBlobsSetting = "pinned_blobs";
// A gear that was set by hand, and when it expires.
inline constexpr std::string_view kManualGearSetting = "gear";
// With a data disk's path appended: the mount point of the file system that the disk was seen on.
inline constexpr std::string_view kMountPointSetting = "mount_point:";
// The `cache add` or `cache remove` that has begun and not finished: its verb, and its path.
inline constexpr std::string_view kCacheChangeSetting = "cache_change";
// The numbers of the disks that have joined the pool in a `disk add` that has not finished.
inline constexpr std::string_view kUnfinishedAddSetting = "unfinished_add";
// The problems for which a notice has been sent.
inline constexpr std::string_view kNotifiedSetting = "notified";

}  // namespace archivefs
