#include "power_cut_workload.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <exception>
#include <thread>

#include "base/clock.h"
#include "posix_calls.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

constexpr size_t kWorkloadNames = 12;
constexpr size_t kLargestWrite = 400'000;
constexpr size_t kLatestWriteOffset = 600'000;

}  // namespace

std::string CutWorkload::Run() {
  FileContents files = start_;
  try {
    while (true) {
      const Change& change = changes_.emplace_back(Choose(files));
      Perform(change);
      Apply(change, files);
      completed_ = changes_.size();
      if (change.kind == Change::Kind::kSync) synced_ = changes_.size();
      // Bounds the history, and lets a flush catch up.
      std::this_thread::sleep_for(2ms);
    }
  } catch (const std::exception& failure) {
    return failure.what();
  }
}

CutWorkload::Change CutWorkload::Choose(const FileContents& files) {
  using Kind = Change::Kind;
  const auto any_name = [&] { return "file" + std::to_string(Below(kWorkloadNames)); };
  const std::string name = any_name();
  if (!files.contains(name)) return {.kind = Kind::kCreate, .name = name};
  const size_t size = files.at(name).size();
  const size_t dice = Below(100);
  if (dice < 15) return {.kind = Kind::kSync, .name = name};
  if (dice < 25) return {.kind = Kind::kRename, .name = name, .new_name = any_name()};
  if (dice < 28) return {.kind = Kind::kRemove, .name = name};
  if (dice < 33) return {.kind = Kind::kTruncate, .name = name, .offset = Below(size + 5000)};
  const size_t offset = std::min(dice < 70 ? size : Below(size + 5000), kLatestWriteOffset);
  const size_t length = 1 + Below(dice % 4 == 0 ? kLargestWrite : 10'000);
  return {
      .kind = Kind::kWrite, .name = name, .offset = offset, .data = RandomBytes(length, random_())};
}

void CutWorkload::Perform(const Change& change) const {
  const Path path = directory_ / change.name;
  const auto offset = static_cast<off_t>(change.offset);
  switch (change.kind) {
    case Change::Kind::kCreate:
      OpenPath(path, O_WRONLY | O_CREAT | O_EXCL);
      return;
    case Change::Kind::kWrite:
      // The daemon serves the two kinds of handle differently.
      return WriteAt(OpenPath(path, change.data.size() % 2 == 0 ? O_WRONLY : O_RDWR), offset,
                     change.data);
    case Change::Kind::kTruncate:
      return MustSucceed(truncate(path.c_str(), offset));
    case Change::Kind::kRename:
      return MustSucceed(std::rename(path.c_str(), (directory_ / change.new_name).c_str()));
    case Change::Kind::kRemove:
      return MustSucceed(unlink(path.c_str()));
    case Change::Kind::kSync:
      return MustSucceed(fsync(OpenPath(path, O_WRONLY).get()));
  }
}

void CutWorkload::Apply(const Change& change, FileContents& files) {
  std::string& contents = files[change.name];
  if (change.kind == Change::Kind::kWrite) {
    contents.resize(std::max(contents.size(), change.offset + change.data.size()));
    contents.replace(change.offset, change.data.size(), change.data);
  } else if (change.kind == Change::Kind::kTruncate) {
    contents.resize(change.offset);
  } else if (change.kind == Change::Kind::kRename) {
    std::string moved = std::move(files.extract(change.name).mapped());
    files[change.new_name] = std::move(moved);
  } else if (change.kind == Change::Kind::kRemove) {
    files.erase(change.name);
  }
}

// The kernel may pass on a write in pieces, and the instant may lie between two of them.
bool CutWorkload::IsPartOf(Change write, FileContents before, const FileContents& found) {
  const auto file = found.find(write.name);
  if (file == found.end() || file->second.size() <= write.offset) return false;
  const std::string arrived = file->second.substr(write.offset);
  write.data.erase(std::ranges::mismatch(write.data, arrived).in1, write.data.end());
  Apply(write, before);
  return before == found;
}

testing::AssertionResult CutWorkload::Explains(const FileContents& found, size_t durable) const {
  FileContents files = start_;
  std::string verdict = "are in a state that they never had";
  for (size_t done = 0; done <= changes_.size(); ++done) {
    const Change* next = done < changes_.size() ? &changes_[done] : nullptr;
    if (files == found && done < durable) verdict = "went back to change " + std::to_string(done);
    if (done >= durable &&
        (files == found || (next != nullptr && next->kind == Change::Kind::kWrite &&
                            IsPartOf(*next, files, found)))) {
      return testing::AssertionSuccess();
    }
    if (next != nullptr) Apply(*next, files);
  }
  return testing::AssertionFailure() << "the files " << verdict << "; of " << changes_.size()
                                     << " changes, " << durable << " were durable";
}

}  // namespace archivefs
