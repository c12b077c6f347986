#include "pool/ondisk/disk_store.h"

#include <array>
#include <memory>
#include <vector>

#include "base/coding.h"
#include "base/remove_flat.h"
#include "config/config.h"

namespace archivefs {
namespace {

constexpr std::string_view kConfigMagic = "AFSCONFG";
constexpr std::array kLabelFiles = {"label", "label.copy"};
constexpr const char* kConfigFile = "config";
constexpr uint64_t kMaxLabelSize = 64 * kKiB;

// Where a file is written before it replaces `path`.
Path TemporaryFor(const Path& path) { return path.string() + ".new"; }

Result<DiskLabel> ReadLabelFile(Env& env, const Path& path) {
  return DecodeDiskLabel(AsBytes(TRY(ReadFile(env, path, kMaxLabelSize))));
}

class PendingShardFile final : public PendingShard {
 public:
  PendingShardFile(Env& env, Path path, ShardStore::PutMode mode)
      : env_(env), path_(std::move(path)), has_temporary_(mode == ShardStore::PutMode::kReplace) {}

  ~PendingShardFile() override {
    file_.reset();
    if (has_temporary_) static_cast<void>(env_.Remove(TemporaryFor(path_)));
  }

  Status Create() {
    const Path path = has_temporary_ ? TemporaryFor(path_) : path_;
    Result<std::unique_ptr<File>> file = env_.Open(path, OpenMode::kReplace);
    if (file.Is(Code::kNotFound)) {
      // Somebody has removed the shards' directory. Its parent, which holds the label, is never
      // made here, because the disk may be absent.
      TRY(env_.MakeDirectory(path.parent_path()));
      TRY(env_.SyncDirectory(path.parent_path().parent_path()));
      file = env_.Open(path, OpenMode::kReplace);
    }
    file_ = TRY(std::move(file));
    return {};
  }

  File& file() override { return *file_; }

  Status Commit() override {
    file_.reset();
    if (has_temporary_) TRY(env_.Rename(TemporaryFor(path_), path_));
    has_temporary_ = false;
    return env_.SyncDirectory(path_.parent_path());
  }

 private:
  Env& env_;
  const Path path_;
  bool has_temporary_;
  std::unique_ptr<File> file_;
};

}  // namespace

Path DiskStore::DirectoryOf(ShardArea area) const {
  return Root() / (area == ShardArea::kData ? "shards" : "catalog");
}

Result<std::unique_ptr<PendingShard>> DiskStore::Put(const ShardKey& key, PutMode mode) const {
  auto pending = std::make_unique<PendingShardFile>(*env_, PathOf(key), mode);
  TRY(pending->Create());
  return pending;
}

Result<std::unique_ptr<File>> DiskStore::Get(const ShardKey& key) const {
  return env_->Open(PathOf(key), OpenMode::kRead);
}

Result<std::vector<std::string>> DiskStore::List(ShardArea area) const {
  Result<std::vector<std::string>> names = env_->List(DirectoryOf(area));
  if (names.Is(Code::kNotFound)) return std::vector<std::string>();
  return names;
}

Result<uint64_t> DiskStore::SpaceOf(const ShardKey& key) const {
  return TRY(env_->Stat(PathOf(key))).allocated;
}

Status DiskStore::Delete(const ShardKey& key) const {
  TRY(RemoveIfPresent(*env_, PathOf(key)));
  return RemoveIfPresent(*env_, TemporaryFor(PathOf(key)));
}

Status DiskStore::SyncDeletions(ShardArea area) const {
  Status synced = env_->SyncDirectory(DirectoryOf(area));
  return synced.Is(Code::kNotFound) ? Status() : synced;
}

Result<DiskLabel> DiskStore::ReadLabel() const {
  Result<DiskLabel> label = ReadLabelFile(*env_, Root() / kLabelFiles[0]);
  if (!label && !label.Is(Code::kTooNew)) {
    Result<DiskLabel> second = ReadLabelFile(*env_, Root() / kLabelFiles[1]);
    if (second || label.Is(Code::kNotFound)) label = std::move(second);
  }
  if (label) return label;
  if (label.Is(Code::kNotFound)) {
    return Fail(Code::kNotFound, "{} has no label; is the disk mounted?", mount_point_.string());
  }
  return Fail("the label on " + mount_point_.string(), label.error());
}

void DiskStore::UncacheLabel() const {
  for (const char* name : kLabelFiles) {
    const Result<std::unique_ptr<File>> file = env_->Open(Root() / name, OpenMode::kRead);
    if (file) (*file)->Advise(File::Hint::kDone, {});
  }
}

Result<bool> DiskStore::RepairLabel(const DiskLabel& label, bool rewrite_all) const {
  bool wrote = false;
  for (const char* file : kLabelFiles) {
    const Path path = Root() / file;
    const Result<DiskLabel> found = ReadLabelFile(*env_, path);
    if (!rewrite_all && found && *found == label) continue;
    TRY(ReplaceFile(*env_, path, EncodeDiskLabel(label)));
    wrote = true;
  }
  return wrote;
}

Status DiskStore::CheckUnclaimed() const {
  const Result<FileInfo> info = env_->Stat(mount_point_);
  if (!info || !info->is_directory) {
    return Fail(Code::kInvalid, "{} is not a directory; mount the disk there, or correct the path",
                mount_point_.string());
  }
  const Result<DiskLabel> label = ReadLabel();
  const Result<std::vector<std::string>> shards = List(ShardArea::kData);
  if (label.Is(Code::kNotFound) && (!shards || shards->empty())) return {};
  if (label.Is(Code::kIo)) return Fail(label.error());
  return Fail(Code::kInvalid,
              "{} belongs to a pool already{}. To get that pool back, run `archivectl recover`; to "
              "give up its data on this disk, remove {}",
              mount_point_.string(), label ? fmt::format(", as disk {}", label->name) : "",
              Root().string());
}

Status DiskStore::Claim(const DiskLabel& label) const {
  TRY(env_->MakeDirectory(Root()));
  TRY(env_->MakeDirectory(DirectoryOf(ShardArea::kData)));
  TRY(env_->MakeDirectory(DirectoryOf(ShardArea::kBackups)));
  TRY(RepairLabel(label));
  return env_->SyncDirectory(mount_point_);
}

Status DiskStore::Release() const {
  TRY(RemoveIfPresent(*env_, DirectoryOf(ShardArea::kData)));
  TRY(RemoveFlat(*env_, DirectoryOf(ShardArea::kBackups)));
  TRY(reserve().Remove());
  for (const char* file : {kConfigFile, kLabelFiles[0], kLabelFiles[1]}) {
    TRY(RemoveIfPresent(*env_, TemporaryFor(Root() / file)));
    TRY(RemoveIfPresent(*env_, Root() / file));
  }
  TRY(RemoveIfPresent(*env_, Root()));
  return env_->SyncDirectory(mount_point_);
}

Result<std::string> DiskStore::ReadConfigCopy() const {
  const std::string frame = TRY(ReadFile(*env_, Root() / kConfigFile, 2 * kMaxConfigBytes));
  return std::string(
      AsText(TRY(DecodeFrame(kConfigMagic, CurrentVersions().config_copy, AsBytes(frame))).body));
}

Status DiskStore::WriteConfigCopy(std::string_view text) const {
  const Result<std::string> present = ReadConfigCopy();
  if (present && *present == text) return {};
  return ReplaceFile(*env_, Root() / kConfigFile,
                     EncodeFrame(kConfigMagic, CurrentVersions().config_copy, text));
}

}  // namespace archivefs
