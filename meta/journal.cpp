#include "meta/journal.h"

#include <array>

#include "base/coding.h"
#include "base/log.h"

namespace archivefs {
namespace {

constexpr std::string_view kJournalMagic = "AFSJOURN";
constexpr std::string_view kRecordMagic = "AFSCOMIT";

}  // namespace

Result<JournalRecord> ReadJournalRecord(const ByteSource& source, uint64_t size, uint64_t offset) {
  std::array<uint8_t, kFramePrefixSize> prefix{};
  const uint64_t rest = SaturatingSub(size, offset);
  if (rest < prefix.size()) return Fail(Code::kCorrupt, "the journal ends at byte {}", size);
  TRY(source(offset, prefix));
  const uint64_t frame_size = TRY(FrameSize(kRecordMagic, prefix));
  if (frame_size > rest) return Fail(Code::kCorrupt, "the journal's last record is cut short");
  const Buffer frame(frame_size);
  TRY(source(offset, frame.span()));
  Decoder body(TRY(DecodeFrame(kRecordMagic, CurrentVersions().journal_record, frame.span())).body);
  JournalRecord record{.sequence = body.Get<uint64_t>(), .end = offset + frame_size};
  record.changeset = AsText(body.GetBytes(body.remaining()));
  if (!body.ok()) return Fail(Code::kCorrupt, "a record of the journal has no sequence number");
  return record;
}

Status JournalSlice::Verify() const {
  uint64_t offset = 0;
  for (uint64_t sequence = after_sequence + 1; sequence <= last_sequence; ++sequence) {
    const JournalRecord record = TRY(ReadJournalRecord(source, size, offset));
    if (record.sequence != sequence) break;
    offset = record.end;
    if (sequence == last_sequence && offset == size) return {};
  }
  return Fail(Code::kCorrupt, "the journal has a gap");
}

Result<Journal> Journal::Open(Env& env, const Path& path) {
  Journal journal(env, path);
  const Status loaded = [&]() -> Status {
    std::unique_ptr<File> file = TRY(env.Open(path, OpenMode::kReadWrite));
    const Buffer header(begin());
    TRY(file->ReadExactly(0, header.span()));
    journal.base_ =
        Decoder(
            TRY(DecodeFrame(kJournalMagic, CurrentVersions().journal_header, header.span())).body)
            .Get<uint64_t>();
    journal.end_ = TRY(file->Size());
    journal.file_ = std::move(file);
    return {};
  }();
  if (loaded.Is(Code::kTooNew)) return Fail("the catalog's journal", loaded.error());
  return journal;
}

uint64_t Journal::begin() { return kFrameOverhead + sizeof(uint64_t); }

Result<JournalRecord> Journal::ReadAt(uint64_t offset) const {
  return ReadJournalRecord(Source(), usable() ? end_ : 0, offset);
}

ByteSource Journal::Source() const {
  return
      [file = file_](uint64_t offset, MutableBytes out) { return file->ReadExactly(offset, out); };
}

void Journal::Append(uint64_t sequence, std::string_view changeset) {
  if (!usable()) return;
  const std::string frame = EncodeFrame(kRecordMagic, CurrentVersions().journal_record,
                                        Encoder().Put(sequence).PutBytes(AsBytes(changeset)).str());
  CloseOnError(file_->Write(end_, AsBytes(frame)));
  end_ += frame.size();
}

void Journal::CutAt(uint64_t offset) {
  if (usable() && offset < end_) CloseOnError(file_->Truncate(offset));
  end_ = offset;
}

void Journal::Restart(uint64_t base) {
  base_ = base;
  end_ = begin();
  CloseOnError([&]() -> Status {
    TRY(ReplaceFile(
        *env_, path_,
        EncodeFrame(kJournalMagic, CurrentVersions().journal_header, Encoder().Put(base).str())));
    file_ = TRY(env_->Open(path_, OpenMode::kReadWrite));
    return {};
  }());
}

void Journal::Close() {
  file_ = nullptr;
  end_ = begin();
}

void Journal::CloseOnError(const Status& status) {
  if (status) return;
  LogWarning("the next backup of the catalog will be a full one: {}", status.error().message);
  file_ = nullptr;
}

}  // namespace archivefs
