// Random changes to a directory, and the states that a power cut may leave it in.
#pragma once

#include <gtest/gtest.h>

#include <atomic>
#include <cstdint>
#include <map>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "base/env.h"

namespace archivefs {

using FileContents = std::map<std::string, std::string>;  // By name.

class CutWorkload {
 public:
  // `start` is what `directory` holds, all of it durable.
  CutWorkload(Path directory, FileContents start, uint64_t seed)
      : directory_(std::move(directory)), start_(std::move(start)), random_(seed) {}

  // Makes changes until a call fails, and returns that failure.
  std::string Run();

  // These two may be called beside Run. They count changes.
  size_t completed() const { return completed_; }
  size_t synced() const { return synced_; }

  // After Run: whether `found` is the state at one instant, after at least `durable` changes.
  testing::AssertionResult Explains(const FileContents& found, size_t durable) const;

 private:
  struct Change {
    enum class Kind { kCreate, kWrite, kTruncate, kRename, kRemove, kSync };

    Kind kind = Kind::kSync;
    std::string name;
    std::string new_name;
    size_t offset = 0;  // Of a write; or the size after truncation.
    std::string data;
  };

  size_t Below(size_t limit) { return random_() % limit; }
  Change Choose(const FileContents& files);
  void Perform(const Change& change) const;
  static void Apply(const Change& change, FileContents& files);
  static bool IsPartOf(Change write, FileContents before, const FileContents& found);

  const Path directory_;
  const FileContents start_;
  std::mt19937_64 random_;
  std::vector<Change> changes_;  // The last may be unfinished.
  std::atomic<size_t> completed_ = 0;
  std::atomic<size_t> synced_ = 0;
};

}  // namespace archivefs
