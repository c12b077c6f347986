#include "pool/disk_files.h"

#include <array>

#include "base/coding.h"
#include "base/remove_flat.h"
#include "config/config.h"

namespace archivefs {
namespace {

constexpr std::string_view kDiskLabelMagic = "AFSDISKL";
constexpr std::string_view kConfigMagic = "AFSCONFG";
constexpr std::array kLabelFiles = {"label", "label.copy"};
constexpr const char* kConfigFile = "config";
constexpr uint64_t kMaxLabelSize = 64 * kKiB;

Result<DiskLabel> ReadLabelFile(Env& env, const Path& path) {
  return DecodeDiskLabel(AsBytes(TRY(ReadFile(env, path, kMaxLabelSize))));
}

}  // namespace

Path HomeOn(const Path& disk) { return disk / "archivefs"; }
Path ShardDirectory(const Path& disk) { return HomeOn(disk) / "shards"; }
Path BackupDirectory(const Path& disk) { return HomeOn(disk) / "catalog"; }
Path TemporaryFor(const Path& path) { return path.string() + ".new"; }

Path ShardPath(const Path& disk, BlobId blob, uint64_t attempt, uint32_t index) {
  return ShardDirectory(disk) / fmt::format("{:016x}-{:016x}-{:02x}", Raw(blob), attempt, index);
}

std::string EncodeDiskLabel(const DiskLabel& label) {
  Encoder body;
  body.PutBytes(label.pool.bytes).Put(Raw(label.disk)).Put(Raw(label.group)).PutString(label.name);
  return EncodeFrame(kDiskLabelMagic, CurrentVersions().disk_label, body.str());
}

Result<DiskLabel> DecodeDiskLabel(Bytes bytes) {
  Decoder body(TRY(DecodeFrame(kDiskLabelMagic, CurrentVersions().disk_label, bytes)).body);
  const DiskLabel label{body.GetPoolId(), DiskId{body.Get<uint32_t>()},
                        GroupId{body.Get<uint32_t>()}, std::string(body.GetString())};
  if (!body.ok()) return Fail(Code::kCorrupt, "it is cut short");
  return label;
}

Result<DiskLabel> ReadDiskLabel(Env& env, const Path& disk) {
  Result<DiskLabel> first = ReadLabelFile(env, HomeOn(disk) / kLabelFiles[0]);
  if (first || first.Is(Code::kTooNew)) return first;
  Result<DiskLabel> second = ReadLabelFile(env, HomeOn(disk) / kLabelFiles[1]);
  return second || first.Is(Code::kNotFound) ? second : first;
}

Result<bool> MendDiskLabel(Env& env, const Path& disk, const DiskLabel& label, bool all) {
  bool wrote = false;
  for (const char* file : kLabelFiles) {
    const Path path = HomeOn(disk) / file;
    const Result<DiskLabel> found = ReadLabelFile(env, path);
    if (!all && found && *found == label) continue;
    TRY(ReplaceFile(env, path, EncodeDiskLabel(label)));
    wrote = true;
  }
  return wrote;
}

Status CheckUnclaimed(Env& env, const Path& disk) {
  const Result<FileInfo> info = env.Stat(disk);
  if (!info || !info->is_directory) {
    return Fail(Code::kInvalid, "{} is not a directory; mount the disk there, or correct the path",
                disk.string());
  }
  const Result<DiskLabel> label = ReadDiskLabel(env, disk);
  const Result<std::vector<std::string>> shards = env.List(ShardDirectory(disk));
  if (label.Is(Code::kNotFound) && (!shards || shards->empty())) return {};
  if (label.Is(Code::kIo)) return Fail(label.error());
  return Fail(Code::kInvalid,
              "{} belongs to a pool already{}. To get that pool back, run `archivectl recover`; to "
              "give up its data on this disk, remove {}",
              disk.string(), label ? fmt::format(", as disk {}", label->name) : "",
              HomeOn(disk).string());
}

Status ClaimDisk(Env& env, const Path& disk, const DiskLabel& label) {
  TRY(env.MakeDirectory(HomeOn(disk)));
  TRY(env.MakeDirectory(ShardDirectory(disk)));
  TRY(env.MakeDirectory(BackupDirectory(disk)));
  TRY(MendDiskLabel(env, disk, label));
  return env.SyncDirectory(disk);
}

Status ReleaseDisk(Env& env, const Path& disk) {
  TRY(RemoveIfPresent(env, ShardDirectory(disk)));
  TRY(RemoveFlat(env, BackupDirectory(disk)));
  for (const char* file : {kConfigFile, kLabelFiles[0], kLabelFiles[1]}) {
    TRY(RemoveIfPresent(env, TemporaryFor(HomeOn(disk) / file)));
    TRY(RemoveIfPresent(env, HomeOn(disk) / file));
  }
  TRY(RemoveIfPresent(env, HomeOn(disk)));
  return env.SyncDirectory(disk);
}

Result<std::string> ReadConfigCopy(Env& env, const Path& disk) {
  const std::string frame = TRY(ReadFile(env, HomeOn(disk) / kConfigFile, 2 * kMaxConfigBytes));
  return std::string(
      AsText(TRY(DecodeFrame(kConfigMagic, CurrentVersions().config_copy, AsBytes(frame))).body));
}

Status WriteConfigCopy(Env& env, const Path& disk, std::string_view text) {
  const Result<std::string> present = ReadConfigCopy(env, disk);
  if (present && *present == text) return {};
  return ReplaceFile(env, HomeOn(disk) / kConfigFile,
                     EncodeFrame(kConfigMagic, CurrentVersions().config_copy, text));
}

}  // namespace archivefs
