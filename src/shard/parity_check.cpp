#include "shard/parity_check.h"

#include <algorithm>
#include <cstring>

#include "base/crc32c.h"

namespace archivefs {
namespace {

bool Lists(const std::vector<uint32_t>& sorted, uint32_t index) {
  return std::binary_search(sorted.begin(), sorted.end(), index);
}

}  // namespace

ParityCheck::ParityCheck(const ShardSet& set)
    : data_(set.data),
      coder_(set.data, set.parity),
      derived_(set.parity * set.FragmentInFile(0).length) {}

ParityCheck::Verdict ParityCheck::Judge(const Stripe& stripe) {
  const std::vector<uint32_t>& sound = stripe.sound;
  const std::vector<uint32_t> first(sound.begin(), sound.begin() + data_);
  Votes votes = Poll(stripe, first);
  if (votes.disagreeing.empty()) return {};

  // A wrong source spoils every fragment computed from it, so one that agrees clears them all.
  for (uint32_t suspect = 0; votes.agreeing == 0 && suspect < data_ && sound.size() > data_;
       ++suspect) {
    std::vector<uint32_t> others = first;
    others.erase(others.begin() + suspect);
    others.push_back(sound[data_]);
    votes = Poll(stripe, others);
  }

  Verdict verdict{.decodable = votes.agreeing > 0 || first.back() < data_};
  for (const uint32_t index : sound) {
    const bool wrong = votes.agreeing > 0 ? Lists(votes.disagreeing, index) : index >= data_;
    if (wrong) verdict.wrong.push_back(index);
  }
  return verdict;
}

ParityCheck::Votes ParityCheck::Poll(const Stripe& stripe, const std::vector<uint32_t>& sources) {
  const size_t size = stripe.fragments[sources[0]].size();
  std::vector<MutableBytes> fragments(stripe.fragments.begin(), stripe.fragments.end());
  std::vector<uint32_t> witnesses;
  for (uint32_t index = 0; index < fragments.size(); ++index) {
    if (Lists(sources, index) || !stripe.checksums[index]) continue;
    fragments[index] = derived_.span().subspan(witnesses.size() * size, size);
    witnesses.push_back(index);
  }
  coder_.Derive(sources, witnesses, fragments);

  Votes votes;
  for (const uint32_t index : witnesses) {
    const MutableBytes derived = fragments[index];
    const bool agrees = Lists(stripe.sound, index)
                            ? std::memcmp(derived.data(), stripe.fragments[index].data(), size) == 0
                            : Crc32c(derived) == stripe.checksums[index];
    if (agrees) {
      ++votes.agreeing;
    } else {
      votes.disagreeing.push_back(index);
    }
  }
  return votes;
}

}  // namespace archivefs
