#include "meta/sqlite/frozen_file.h"

#include <algorithm>
#include <array>

#include "base/check.h"
#include "meta/sqlite/pages.h"

namespace archivefs {
namespace {
constexpr const char* kSavedPagesFile = "saved-pages";
}  // namespace

FrozenFile::~FrozenFile() {
  if (saved_) static_cast<void>(RemoveSavedPages(env_));
}

Status FrozenFile::RemoveSavedPages(Env& env) {
  return env.Stat(kSavedPagesFile) ? env.Remove(kSavedPagesFile) : Status();
}

void FrozenFile::SavePage(uint64_t offset) {
  const MutexLock lock(mutex_);
  if (!outcome_ || offset >= size_ || places_.contains(offset)) return;
  const Status saved = CopyToSaved(offset);
  if (saved) return;
  outcome_ = Fail("cannot keep the catalog's old pages on the cache disk", saved.error());
  saved_.reset();
  static_cast<void>(RemoveSavedPages(env_));
}

Status FrozenFile::CopyToSaved(uint64_t offset) {
  std::array<uint8_t, kPageSize> page{};
  // A page that has no sound copy is saved as it is, and the reader finds the damage.
  static_cast<void>(ReadSoundPageOf(*main_, offset, page));
  if (!saved_) saved_ = TRY(env_.Open(kSavedPagesFile, OpenMode::kReplace));
  const uint64_t place = places_.size() * kPageSize;
  TRY(saved_->Write(place, page));
  places_.emplace(offset, place);
  return {};
}

Result<size_t> FrozenFile::Read(uint64_t offset, MutableBytes out) {
  return ReadPages(std::nullopt, offset, out);
}

Result<size_t> FrozenFile::ReadCopy(size_t copy, uint64_t offset, MutableBytes out) {
  return ReadPages(copy, offset, out);
}

Result<size_t> FrozenFile::ReadPages(std::optional<size_t> copy, uint64_t offset,
                                     MutableBytes out) {
  const auto read = [copy](File& file, uint64_t at, MutableBytes part) {
    return copy ? file.ReadCopy(*copy, at, part) : file.Read(at, part);
  };
  out = out.first(std::min<uint64_t>(out.size(), SaturatingSub(size_, offset)));
  const MutexLock lock(mutex_);
  if (!outcome_) return Fail(outcome_.error());
  const size_t size = TRY(read(*main_, offset, out));
  const uint64_t end = offset + size;
  for (uint64_t page = RoundDown(offset, kPageSize); page < end; page += kPageSize) {
    const auto place = places_.find(page);
    if (place == places_.end()) continue;
    const uint64_t from = std::max(page, offset);
    const MutableBytes part = out.subspan(from - offset, std::min(page + kPageSize, end) - from);
    const size_t found = TRY(read(*saved_, place->second + (from - page), part));
    if (found < part.size()) return from - offset + found;
  }
  return size;
}

Result<uint64_t> FrozenFile::Size() {
  const MutexLock lock(mutex_);
  TRY(outcome_);
  return size_;
}

Status FrozenFile::Write(uint64_t offset, Bytes data) {
  CHECK(offset % kPageSize == 0 && data.size() == kPageSize);
  const MutexLock lock(mutex_);
  TRY(outcome_);
  const auto place = places_.find(offset);
  return place == places_.end() ? main_->Write(offset, data) : saved_->Write(place->second, data);
}

Status FrozenFile::Truncate(uint64_t /*size*/) {
  return Fail(Code::kInvalid, "an image of the catalog cannot change its size");
}

}  // namespace archivefs
