#include "simulator/workload.h"

#include <algorithm>
#include <utility>

#include "simulator/timeline.h"

namespace archivefs::sim {
namespace {

class Poisson final : public Workload {
 public:
  explicit Poisson(const PoissonLoad& load)
      : load_(load),
        files_(std::max<uint64_t>(load.stored_bytes / load.sizes.mean(), 1)),
        random_(load.seed) {}

  Result<std::optional<Request>> Next() override {
    time_ += FromSeconds(random_.Exponential(load_.rate));
    const bool write = random_.Fraction() < load_.write_share;
    const uint64_t file = write ? files_ + random_.Below(uint64_t{1} << 40) : random_.Below(files_);
    Random of_file(file ^ Scramble(load_.seed));  // A file has the same size each time.
    return Request{time_, write, file, {0, load_.sizes.Draw(of_file)}, write};
  }

 private:
  const PoissonLoad load_;
  const uint64_t files_;
  Random random_;
  Duration time_{};
};

class Replay final : public Workload {
 public:
  explicit Replay(std::vector<Request> requests) : requests_(std::move(requests)) {
    std::ranges::stable_sort(requests_, {}, &Request::time);
  }

  Result<std::optional<Request>> Next() override {
    if (next_ == requests_.size()) return std::nullopt;
    return requests_[next_++];
  }

 private:
  std::vector<Request> requests_;
  size_t next_ = 0;
};

}  // namespace

std::unique_ptr<Workload> MakePoisson(const PoissonLoad& load) {
  return std::make_unique<Poisson>(load);
}

std::unique_ptr<Workload> MakeReplay(std::vector<Request> requests) {
  return std::make_unique<Replay>(std::move(requests));
}

}  // namespace archivefs::sim
