#include "support/fake_contents.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace archivefs {

const FakeContents::SharedPage& FakeContents::ZeroPage() {
  static const SharedPage kZeros = std::make_shared<Page>();
  return kZeros;
}

FakeContents::Page& FakeContents::Unshare(SharedPage& page) {
  if (page.use_count() != 1) page = std::make_shared<Page>(page ? *page : *ZeroPage());
  return *page;
}

void FakeContents::Image::Resize(uint64_t new_size) {
  size = new_size;
  pages.erase(pages.lower_bound(DivideUp(size, kPageSize)), pages.end());
  if (const auto last = pages.find(size / kPageSize); last != pages.end()) {
    std::memset(&Unshare(last->second)[size % kPageSize], 0, kPageSize - size % kPageSize);
  }
}

size_t FakeContents::Read(uint64_t offset, MutableBytes out) const {
  const size_t total = std::min<uint64_t>(out.size(), SaturatingSub(live_.size, offset));
  auto next = live_.pages.lower_bound(offset / kPageSize);
  for (size_t done = 0; done < total;) {
    const uint64_t at = offset + done;
    const size_t part = std::min<uint64_t>(total - done, kPageSize - at % kPageSize);
    const bool present = next != live_.pages.end() && next->first == at / kPageSize;
    const Page& page = present ? *(next++)->second : *ZeroPage();
    std::memcpy(&out[done], &page[at % kPageSize], part);
    done += part;
  }
  return total;
}

bool FakeContents::Write(uint64_t offset, Bytes data, uint64_t room) {
  Change change{Change::Kind::kWrite, {offset, 0}, {}};
  while (!data.empty()) {
    const uint64_t at = change.range.end();
    const auto [entry, is_new] = live_.pages.try_emplace(at / kPageSize);
    if (is_new && room < kPageSize) {
      live_.pages.erase(entry);
      break;
    }
    if (is_new) room -= kPageSize;
    const size_t part = std::min<uint64_t>(data.size(), kPageSize - at % kPageSize);
    std::memcpy(&Unshare(entry->second)[at % kPageSize], data.data(), part);
    change.pages.push_back(entry->second);
    change.range.length += part;
    data = data.subspan(part);
  }
  if (change.range.length > 0) {
    live_.size = std::max(live_.size, change.range.end());
    unsynced_.push_back(std::move(change));
  }
  return data.empty();
}

bool FakeContents::Allocate(uint64_t size, uint64_t room) {
  uint64_t reached = 0;
  for (; reached < size; reached = std::min(size, reached + kPageSize)) {
    if (live_.pages.contains(reached / kPageSize)) continue;
    if (room < kPageSize) break;
    room -= kPageSize;
    live_.pages.emplace(reached / kPageSize, ZeroPage());
  }
  live_.size = std::max(live_.size, reached);
  unsynced_.push_back({Change::Kind::kAllocate, {0, reached}, {}});
  return reached == size;
}

void FakeContents::Truncate(uint64_t size) {
  live_.Resize(size);
  unsynced_.push_back({Change::Kind::kTruncate, {0, size}, {}});
}

void FakeContents::Sync() {
  // Only the pages that changed, so that syncing a long log stays cheap.
  for (const Change& change : unsynced_) KeepSize(change);
  for (const Change& change : unsynced_) {
    const uint64_t first = change.range.offset / kPageSize;
    auto page = live_.pages.lower_bound(first);
    for (; page != live_.pages.end() && page->first < first + change.pages.size(); ++page) {
      durable_.pages[page->first] = page->second;
    }
  }
  unsynced_.clear();
}

void FakeContents::PowerCut(const Dice& dice) {
  if (unsynced_.empty()) return;
  // Independent choices alone would hardly ever keep most of a long run of writes, or lose it.
  constexpr std::array<uint64_t, 6> kKeptSixteenths = {0, 2, 8, 8, 14, 16};
  const uint64_t odds = dice ? kKeptSixteenths.at(dice(kKeptSixteenths.size())) : 0;
  const auto keep = [&] { return odds > 0 && dice(16) < odds; };
  for (const Change& change : unsynced_) {
    if (change.kind == Change::Kind::kWrite) {
      if (keep()) {
        KeepBytes(change, [] { return true; });
      } else if (odds > 0 && dice(2) == 0) {
        KeepBytes(change, keep);
      }
    }
    if (keep()) KeepSize(change);
  }
  unsynced_.clear();
  durable_.Resize(durable_.size);  // Drops bytes that were kept without the size to reach them.
  live_ = durable_;
}

void FakeContents::KeepBytes(const Change& write, const std::function<bool()>& keep_sector) {
  for (uint64_t at = write.range.offset; at < write.range.end();) {
    const uint64_t end = std::min(write.range.end(), RoundUp(at + 1, kSectorSize));
    if (keep_sector()) {
      const Page& from = *write.pages[at / kPageSize - write.range.offset / kPageSize];
      Page& to = Unshare(durable_.pages[at / kPageSize]);
      std::memcpy(&to[at % kPageSize], &from[at % kPageSize], end - at);
    }
    at = end;
  }
}

void FakeContents::KeepSize(const Change& change) {
  const uint64_t end = change.range.end();
  if (change.kind == Change::Kind::kTruncate) return durable_.Resize(end);
  durable_.size = std::max(durable_.size, end);
  if (change.kind != Change::Kind::kAllocate) return;
  for (uint64_t index = 0; index * kPageSize < end; ++index) {
    durable_.pages.try_emplace(index, ZeroPage());
  }
}

void FakeContents::FlipBit(uint64_t offset, unsigned bit) {
  const uint64_t index = offset / kPageSize;
  const auto flip = [&](SharedPage& page) {
    Unshare(page)[offset % kPageSize] ^= static_cast<uint8_t>(1U << bit);
  };
  flip(live_.pages[index]);
  if (offset < durable_.size) flip(durable_.pages[index]);
  for (Change& change : unsynced_) {
    const uint64_t first = change.range.offset / kPageSize;
    if (index >= first && index - first < change.pages.size()) flip(change.pages[index - first]);
  }
  // Makes the next Sync take this page, whatever was truncated before.
  if (!unsynced_.empty()) {
    unsynced_.push_back({Change::Kind::kWrite, {offset, 1}, {live_.pages[index]}});
  }
}

}  // namespace archivefs
