#include "spinmgr/device/mount_record.h"

#include "base/coding.h"
#include "base/crc32c.h"
#include "base/text.h"
#include "spinmgr/device/abandonable.h"

namespace archivefs {
namespace {

constexpr std::string_view kMountMagic = "AFSMOUNT";
constexpr uint64_t kMaxMountRecord = 64 * kKiB;
constexpr Duration kSaveRecordLimit = 20s;

Path RecordPath(const Path& cache, const Path& disk) {
  return cache / "mounts" / fmt::format("{:08x}", Crc32c(AsBytes(disk.string())));
}

std::string EncodeMountRecord(const MountRecord& record) {
  Encoder body;
  body.PutString(record.disk.string()).PutString(record.point.string()).PutString(record.type);
  body.PutString(record.options).PutString(record.uuid).PutString(record.identity);
  body.PutString(ToString(record.method)).Put(record.size);
  return EncodeFrame(kMountMagic, CurrentVersions().mount_record, body.str());
}

Result<MountRecord> DecodeMountRecord(Bytes bytes) {
  Decoder body(TRY(DecodeFrame(kMountMagic, CurrentVersions().mount_record, bytes)).body);
  const auto next = [&] { return std::string(body.GetString()); };
  MountRecord record{next(), next(), next(), next(), next(), next()};
  const std::string name = next();
  for (const PowerMethod method : {PowerMethod::kAta, PowerMethod::kScsi, PowerMethod::kScsiStop,
                                   PowerMethod::kCommand, PowerMethod::kEmulated}) {
    if (name == ToString(method)) record.method = method;
  }
  record.size = body.Get<uint64_t>();
  if (!body.ok()) return Fail(Code::kCorrupt, "it is cut short");
  return record;
}

Status SaveCopy(Env& env, const Path& cache, const MountRecord& record) {
  // A cache directory without a label is the empty mount point of an absent cache disk.
  TRY(env.Stat(cache / "label"));
  const Path path = RecordPath(cache, record.disk);
  const std::string text = EncodeMountRecord(record);
  if (ReadFile(env, path, kMaxMountRecord).value_or("") == text) return {};
  TRY(env.MakeDirectory(path.parent_path()));
  TRY(env.SyncDirectory(cache));
  return ReplaceFile(env, path, text);
}

}  // namespace

Status SaveMountRecord(Env& env, std::span<const Path> cache, const MountRecord& record) {
  Status outcome = Fail(Code::kNotFound, "there is no cache directory");
  for (const Path& directory : cache) {
    const Status saved = RunAbandonable<void>(
        "saving a mount record in " + Printable(directory.string()), kSaveRecordLimit, {},
        [&env, directory, record] { return SaveCopy(env, directory, record); });
    if (!outcome) outcome = saved;
  }
  return outcome;
}

Result<MountRecord> LoadMountRecord(Env& env, std::span<const Path> cache, const Path& disk) {
  Result<MountRecord> outcome = Fail(Code::kNotFound, "it has never been unmounted");
  size_t late = 0;
  for (const Path& directory : cache) {
    const Path path = RecordPath(directory, disk);
    const Result<std::string> text = RunAbandonable<std::string>(
        "reading a mount record in " + Printable(directory.string()), kQuickCallLimit, {},
        [&env, path] { return ReadFile(env, path, kMaxMountRecord); });
    if (text.Is(Code::kNotFound) || (text.Is(Code::kTimedOut) && ++late < cache.size())) continue;
    Result<MountRecord> record = text ? DecodeMountRecord(AsBytes(*text)) : Fail(text.error());
    if (record && record->disk == disk) return record;
    if (!record)
      outcome = Fail(fmt::format("mount the disk by hand once, as {} is unusable", path.string()),
                     record.error());
  }
  return outcome;
}

}  // namespace archivefs
