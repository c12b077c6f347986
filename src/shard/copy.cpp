#include "shard/copy.h"

#include <string>

#include "base/crc32c.h"

namespace archivefs {
namespace {

// Both disks are told to start on 8 MiB at a time, so that they work in parallel.
constexpr uint64_t kStripesInCopyRun = 64;

}  // namespace

Result<ShardCopy> CopyShard(File& from, ShardHeader header, File* to, uint64_t max_read_errors,
                            const std::stop_token& stop) {
  const ShardSet set = header.set;
  if (to != nullptr) TRY(to->Allocate(set.FileSize()));
  ShardCopy copy;
  std::string buffer(kFragmentSize, '\0');
  for (uint64_t stripe = 0; stripe < set.stripes() && !copy.abandoned; ++stripe) {
    if (stop.stop_requested()) return Fail(Code::kCancelled, "interrupted");
    const Range place = set.FragmentInFile(stripe);
    if (stripe % kStripesInCopyRun == 0) {
      from.Advise(File::Hint::kWillRead, {place.offset, 2 * kStripesInCopyRun * kFragmentSize});
      if (to != nullptr && stripe > 0) to->Advise(File::Hint::kWriteBack, {0, place.offset});
    }
    const MutableBytes fragment = AsMutableBytes(buffer).first(place.length);
    const Status read = from.ReadExactly(place.offset, fragment);
    if (read && Crc32c(fragment) == header.fragment_checksums[stripe]) {
      if (to != nullptr) TRY(to->Write(place.offset, fragment));
      continue;
    }
    copy.is_whole = false;
    if (read.Is(Code::kTimedOut) || (read.Is(Code::kIo) && ++copy.read_errors > max_read_errors))
      copy.abandoned = read.error();
  }
  from.Advise(File::Hint::kDone, {});
  if (to == nullptr) return copy;
  const std::string bytes = EncodeShardHeader(header);
  TRY(to->Write(0, AsBytes(bytes)));
  TRY(to->Sync());
  to->Advise(File::Hint::kDone, {});
  return copy;
}

}  // namespace archivefs
