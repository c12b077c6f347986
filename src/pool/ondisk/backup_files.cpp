#include "pool/ondisk/backup_files.h"

#include <algorithm>
#include <charconv>

namespace archivefs {

std::string BackupName::ToString() const {
  return fmt::format("{:016x}-{:016x}-{:016x}-{:016x}", number, first, after, last);
}

std::optional<BackupName> BackupName::Parse(std::string_view text) {
  constexpr size_t kDigits = 16;
  if (text.size() != 4 * kDigits + 3) return std::nullopt;
  BackupName name;
  const char* at = text.data();
  for (uint64_t* field : {&name.number, &name.first, &name.after, &name.last}) {
    std::from_chars(at, at + kDigits, *field, 16);
    if (field != &name.last) at += kDigits + 1;
  }
  if (name.ToString() != text) return std::nullopt;
  return name;
}

Result<std::vector<BackupName>> ListBackups(const ShardStore& store) {
  std::vector<BackupName> names;
  for (const std::string& file : TRY(store.List(ShardArea::kBackups))) {
    if (const std::optional<BackupName> name = BackupName::Parse(file)) names.push_back(*name);
  }
  return names;
}

Result<OpenedBackup> OpenBackup(Executor& executor, const PoolId& pool, const DiskStores& stores,
                                const BackupName& name) {
  const BlobKind kind = name.is_copy() ? BlobKind::kCatalogCopy : BlobKind::kCatalogChanges;
  OpenedBackup backup;
  std::map<DiskId, ShardHeader> headers;
  std::map<uint64_t, size_t> votes;  // By attempt.
  for (const auto& entry : stores) {
    Result<ShardHeader> header = [&]() -> Result<ShardHeader> {
      return ReadShardHeader(*TRY(entry.second.Get(name.key())));
    }();
    if (header.Is(Code::kTooNew))
      return Fail(fmt::format("backup {}", name.number), header.error());
    if (header && (header->set.pool != pool || header->set.kind != kind ||
                   Raw(header->set.blob) != name.number)) {
      header = Fail(Code::kCorrupt, "it is a shard of something else");
    }
    if (header) {
      ++votes[header->set.attempt];
      headers.emplace(entry.first, std::move(*header));
    } else if (!header.Is(Code::kNotFound)) {
      backup.unreadable.emplace(entry.first, header.error());
    }
  }
  if (votes.empty()) return Fail(Code::kCorrupt, "backup {} has no sound shard", name.number);

  const auto fewer = [](const auto& a, const auto& b) { return a.second < b.second; };
  const uint64_t attempt = std::max_element(votes.begin(), votes.end(), fewer)->first;

  for (const auto& [disk, header] : headers) {
    if (header.set.attempt != attempt) continue;
    backup.set = header.set;
    backup.holders.emplace(header.index, disk);
  }
  const auto open = [&stores, holders = backup.holders,
                     name](uint32_t index) -> Result<std::unique_ptr<File>> {
    if (!holders.contains(index)) return Fail(Code::kUnavailable, "no disk has shard {}", index);
    return stores.at(holders.at(index)).Get(name.key());
  };
  backup.reader =
      std::make_unique<ShardReader>(backup.set, std::vector<uint32_t>(), open, executor);
  return backup;
}

}  // namespace archivefs
