#include "pool/io/streams.h"

#include <algorithm>

namespace archivefs {
namespace {

// The kernel has two windows of read-ahead under way at once, and their parts come in any order.
constexpr uint64_t kMaxReorderDistance = 8 * kMiB;

constexpr size_t kMaxStreamsInFile = 4;

bool IsWholeFile(const FileUse& use) { return use.range.length == use.file_size; }

}  // namespace

bool Stream::IsSequential() const {
  return std::min(bytes, span.length) >= Streams::kSequentialBytes && bytes >= span.length / 2;
}

Stream& Streams::Insert(Table& table, uint64_t key, Instant now) {
  if (table.size() >= kMaxStreams) {
    // Active streams with unread prefetched bytes are dropped last, so that a burst of small files
    // does not push out, say, a video that is playing.
    const auto priority = [now](const Stream& stream) {
      return std::pair(stream.unread > 0 && now - stream.last_use < kIdleTimeout, stream.last_use);
    };
    table.erase(std::min_element(table.begin(), table.end(), [&](const auto& a, const auto& b) {
      return priority(*a.second) < priority(*b.second);
    }));
  }
  return *table.emplace(key, std::make_shared<Stream>(Stream{.last_use = now}))->second;
}

void Streams::Open(const FileUse& use, uint32_t process, Instant now) {
  if (threads_.size() >= kMaxStreams && !threads_.contains(use.thread)) {
    threads_.erase(std::min_element(
        threads_.begin(), threads_.end(),
        [](const auto& a, const auto& b) { return a.second.last_use < b.second.last_use; }));
  }
  threads_[use.thread].process = process;

  const Found found = Find(use);
  if (!found.of_process || now - found.of_process->last_use >= kIdleTimeout) {
    by_process_.erase(process);
    Insert(by_process_, process, now).top = use.file;
  }
  if (IsWholeFile(use) && (!found.in_blob || now - found.in_blob->last_use >= kIdleTimeout)) {
    by_blob_.erase(Raw(use.blob));
    Insert(by_blob_, Raw(use.blob), now);
  }
  if (found.in_file || use.file_size <= kSequentialBytes) return;
  if (by_file_.count(Raw(use.file)) >= kMaxStreamsInFile) {
    const auto [first, last] = by_file_.equal_range(Raw(use.file));
    by_file_.erase(std::min_element(first, last, [](const auto& a, const auto& b) {
      return a.second->last_use < b.second->last_use;
    }));
  }
  Insert(by_file_, Raw(use.file), now).span = use.range;
}

Streams::Found Streams::Find(const FileUse& use) const {
  const auto only = [](const Table& table, uint64_t key) {
    const auto entry = table.find(key);
    return entry == table.end() ? nullptr : entry->second;
  };
  Found found{.in_blob = only(by_blob_, Raw(use.blob))};
  if (const auto thread = threads_.find(use.thread); thread != threads_.end()) {
    found.of_process = only(by_process_, thread->second.process);
  }
  const auto [first, last] = by_file_.equal_range(Raw(use.file));
  const auto near = std::find_if(first, last, [&](const auto& entry) {
    const uint64_t end = entry.second->span.end();
    return std::max(end, use.range.offset) - std::min(end, use.range.offset) <= kMaxReorderDistance;
  });
  if (near != last) found.in_file = near->second;
  return found;
}

Streams::Found Streams::Count(const FileUse& use, Instant now) {
  Found found = Find(use);
  for (Stream* stream : {found.in_file.get(), found.in_blob.get(), found.of_process.get()}) {
    if (stream == nullptr) continue;
    stream->last_use = now;
    stream->thread = use.thread;
    stream->bytes += use.range.length;
    stream->unread = SaturatingSub(stream->unread, use.range.length);
  }
  if (found.in_file) {
    Range& span = found.in_file->span;
    const uint64_t start = std::min(span.offset, use.range.offset);
    span = {start, std::max(span.end(), use.range.end()) - start};
  }
  if (found.in_blob && IsWholeFile(use)) ++found.in_blob->files;
  if (found.of_process) {
    Thread& thread = threads_.at(use.thread);
    thread.last_use = now;
    CountFile(use, thread, *found.of_process);
  }
  return found;
}

// A file counts once half of it has been read. Leaving a file sooner halves the process's count.
// Otherwise a program that reads only the start of every file would look like a scan, because it
// reads the small files whole.
void Streams::CountFile(const FileUse& use, Thread& thread, Stream& stream) {
  if (thread.file != use.file) {
    if (!thread.file_is_counted) stream.files /= 2;
    thread = {thread.last_use, thread.process, use.file, 0, false};
  }
  thread.bytes += use.range.length;
  if (thread.file_is_counted || thread.bytes < use.file_size / 2) return;
  thread.file_is_counted = true;
  ++stream.files;
}

Streams::Claims Streams::OthersThan(const Stream& stream, Instant now) const {
  Claims claims;
  for (const Table* table : {&by_file_, &by_blob_, &by_process_}) {
    for (const auto& [key, other] : *table) {
      if (other.get() == &stream || (other->unread == 0 && !other->wants_more)) continue;
      if (now - other->last_use >= kIdleTimeout) continue;
      // A stream whose thread has ended needs no cache. Streams in a blob are exempt, because each
      // of their files is often read by a short process of its own.
      if (table != &by_blob_ && !processes_.MayBeRunning(other->thread)) continue;
      claims.unread += other->unread;
      if (other->wants_more && table == &by_file_) ++claims.wants_more;
    }
  }
  return claims;
}

}  // namespace archivefs
