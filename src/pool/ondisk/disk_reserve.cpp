#include "pool/ondisk/disk_reserve.h"

#include <algorithm>
#include <array>
#include <vector>

#include "base/scramble.h"

namespace archivefs {
namespace {

// One inode is for the shard of a compaction, and one for the backup that follows it.
constexpr std::array kDiskReserveFiles = {"reserve.0", "reserve.1"};
constexpr uint64_t kDiskBlockSize = 4 * kKiB;

// Writes bytes that do not compress. On a file system that compresses or copies on write, zeros and
// preallocated ranges hold no blocks.
Status WriteNoise(File& file, uint64_t offset, uint64_t end) {
  std::vector<uint64_t> words;
  for (; offset < end; offset += kMiB) {
    const uint64_t size = std::min(kMiB, end - offset);
    words.resize(DivideUp(size, sizeof(uint64_t)));
    uint64_t counter = offset;
    for (uint64_t& word : words) word = Scramble(++counter);
    TRY(file.Write(offset, {reinterpret_cast<const uint8_t*>(words.data()), size}));
  }
  return {};
}

}  // namespace

Result<SpaceInfo> DiskReserve::SpaceWithReserve(uint64_t weight) const {
  SpaceInfo space = TRY(env_.Space(directory_));
  for (const char* name : kDiskReserveFiles) {
    const Result<FileInfo> info = env_.Stat(directory_ / name);
    if (!info) continue;
    space.available += info->allocated * weight;
    space.free_inodes = std::min(space.free_inodes + weight, kUnlimitedInodes);
  }
  return space;
}

Status DiskReserve::Resize(uint64_t bytes) const {
  const uint64_t wanted = RoundUp(bytes / kDiskReserveFiles.size(), kDiskBlockSize);
  for (const char* name : kDiskReserveFiles) {
    const Result<FileInfo> info = env_.Stat(directory_ / name);
    const uint64_t held = info ? info->size : 0;
    if (held == wanted) continue;
    const SpaceInfo space = TRY(env_.Space(directory_));
    const uint64_t size = std::min(wanted, held + RoundDown(space.available, kDiskBlockSize));
    if (info && size == held) continue;
    const auto file = TRY(env_.Open(directory_ / name, OpenMode::kCreate));
    const Status resized = size < held ? file->Truncate(size) : WriteNoise(*file, held, size);
    // Left unsynced, these writes would start the disk again after it has gone to sleep.
    TRY(file->Sync());
    TRY(env_.SyncDirectory(directory_));
    TRY(resized);
  }
  return {};
}

Status DiskReserve::MakeRoom(uint64_t bytes, uint64_t inodes) const {
  for (const char* name : kDiskReserveFiles) {
    const SpaceInfo space = TRY(env_.Space(directory_));
    if (space.available >= bytes && space.free_inodes >= inodes) break;
    TRY(RemoveIfPresent(env_, directory_ / name));
    TRY(env_.SyncDirectory(directory_));  // Some file systems free blocks only when they commit.
  }
  return {};
}

Status DiskReserve::Remove() const {
  for (const char* name : kDiskReserveFiles) TRY(RemoveIfPresent(env_, directory_ / name));
  return {};
}

}  // namespace archivefs
