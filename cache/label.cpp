#include "cache/label.h"

#include <algorithm>
#include <string_view>
#include <tuple>

#include "base/coding.h"

namespace archivefs {
namespace {

constexpr std::string_view kLabelMagic = "AFSCACHE";
constexpr size_t kMaxLabelSize = 4 * kKiB;
constexpr char kLabelName[] = "label";
constexpr char kSpareLabelName[] = "label.spare";

// Writes in place, so that the file keeps the disk space that it has.
Status WriteSpareLabel(Env& env, const Path& directory, std::string_view contents) {
  const auto file = TRY(env.Open(directory / kSpareLabelName, OpenMode::kCreate));
  TRY(file->Write(0, AsBytes(contents)));
  TRY(file->Truncate(contents.size()));
  return file->Sync();
}

// Whether the directory with `other` was current when `label` was written, and has since dropped
// the directory with `label`. Comparing epochs would not work: a crash between two label updates
// can leave the higher epoch on a directory that the others then drop.
bool IsOutdatedBy(const CacheLabel& label, const CacheLabel& other) {
  return !other.current.empty() && label.current.contains(other.member) &&
         !other.current.contains(label.member);
}

Failure Diverged(const LabelledDirectory& a, const LabelledDirectory& b) {
  return Fail(Code::kInvalid,
              "the cache directories {} (epoch {}) and {} (epoch {}) were each used without the "
              "other, and may hold different changes; move the contents of the one that you do not "
              "want elsewhere, then run `archivectl recover`",
              a.path.string(), a.label.epoch, b.path.string(), b.label.epoch);
}

}  // namespace

std::string EncodeCacheLabel(const CacheLabel& label) {
  Encoder body;
  body.PutBytes(label.pool.bytes).Put(Raw(label.member)).Put(label.epoch);
  body.Put(static_cast<uint32_t>(label.current.size()));
  for (const MemberId member : label.current) body.Put(Raw(member));
  return EncodeFrame(kLabelMagic, CurrentVersions().cache_label, body.str());
}

Result<CacheLabel> DecodeCacheLabel(Bytes input) {
  Decoder in(TRY(DecodeFrame(kLabelMagic, CurrentVersions().cache_label, input)).body);
  CacheLabel label;
  label.pool = in.GetPoolId();
  label.member = MemberId{in.Get<uint64_t>()};
  label.epoch = in.Get<uint64_t>();
  const uint64_t count = in.Get<uint32_t>();
  if (!in.ok() || in.remaining() != count * sizeof(MemberId)) {
    return Fail(Code::kCorrupt, "its length is wrong");
  }
  for (uint64_t i = 0; i < count; ++i) label.current.insert(MemberId{in.Get<uint64_t>()});
  return label;
}

Result<CacheLabel> ReadCacheLabel(Env& env, const Path& directory) {
  const Path path = directory / kLabelName;
  const auto file = TRY(env.Open(path, OpenMode::kRead));
  const Buffer buffer(kMaxLabelSize);
  const size_t size = TRY(file->Read(0, buffer.span()));
  Result<CacheLabel> label = DecodeCacheLabel(buffer.span().first(size));
  if (!label) return Fail("cannot use " + path.string(), label.error());
  return label;
}

Status WriteCacheLabel(Env& env, const Path& directory, const CacheLabel& label) {
  const std::string contents = EncodeCacheLabel(label);
  TRY(WriteSpareLabel(env, directory, contents));
  TRY(env.Rename(directory / kSpareLabelName, directory / kLabelName));
  TRY(env.SyncDirectory(directory));
  // Make a new spare at once, so that the next update needs no free space.
  std::ignore = WriteSpareLabel(env, directory, contents);
  return {};
}

bool HoldSpaceForCacheLabel(Env& env, const Path& directory) {
  if (env.Stat(directory / kSpareLabelName).value_or(FileInfo{}).allocated > 0) return true;
  const Result<CacheLabel> label = ReadCacheLabel(env, directory);
  return label && WriteSpareLabel(env, directory, EncodeCacheLabel(*label));
}

Result<std::set<MemberId>> CurrentMembers(std::span<const LabelledDirectory> directories) {
  std::vector<const LabelledDirectory*> complete;
  std::vector<const LabelledDirectory*> current;
  std::set<MemberId> members;
  for (const LabelledDirectory& directory : directories) {
    const CacheLabel& label = directory.label;
    if (!label.complete()) continue;
    complete.push_back(&directory);
    if (std::any_of(directories.begin(), directories.end(),
                    [&](const auto& other) { return IsOutdatedBy(label, other.label); })) {
      continue;
    }
    for (const LabelledDirectory* other : current) {
      // With equal ids, one was copied from the other by hand at some unknown time.
      if (other->label.member == label.member || !label.current.contains(other->label.member)) {
        return Diverged(*other, directory);
      }
    }
    current.push_back(&directory);
    members.insert(label.member);
  }
  if (members.empty() && complete.size() > 1) return Diverged(*complete.front(), *complete.back());
  return members;
}

bool IsLeftBehind(const Path& path, std::span<const LabelledDirectory> directories) {
  const std::set<MemberId> current = CurrentMembers(directories).value_or(std::set<MemberId>());
  return !current.empty() && std::ranges::any_of(directories, [&](const LabelledDirectory& each) {
    return each.path == path && !current.contains(each.label.member);
  });
}

}  // namespace archivefs
