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

ParityCheck::Findings ParityCheck::Check(const Stripe& stripe) {
  const std::vector<uint32_t>& sound = stripe.sound;
  const std::vector<uint32_t> first(sound.begin(), sound.begin() + data_);
  Comparison comparison = Compare(stripe, first);
  if (comparison.disagreeing.empty()) return {};

  // A wrong source makes every fragment computed from it wrong, so a single agreement proves all
  // the sources right. Until there is one, swap out each source in turn.
  for (uint32_t suspect = 0; comparison.agreeing == 0 && suspect < data_ && sound.size() > data_;
       ++suspect) {
    std::vector<uint32_t> others = first;
    others.erase(others.begin() + suspect);
    others.push_back(sound[data_]);
    comparison = Compare(stripe, others);
  }

  Findings findings{.decodable = comparison.agreeing > 0 || first.back() < data_};
  for (const uint32_t index : sound) {
    const bool wrong =
        comparison.agreeing > 0 ? Lists(comparison.disagreeing, index) : index >= data_;
    if (wrong) findings.wrong.push_back(index);
  }
  return findings;
}

ParityCheck::Comparison ParityCheck::Compare(const Stripe& stripe,
                                             const std::vector<uint32_t>& sources) {
  const size_t size = stripe.fragments[sources[0]].size();
  std::vector<MutableBytes> fragments(stripe.fragments.begin(), stripe.fragments.end());
  std::vector<uint32_t> targets;
  for (uint32_t index = 0; index < fragments.size(); ++index) {
    if (Lists(sources, index) || !stripe.checksums[index]) continue;
    fragments[index] = derived_.span().subspan(targets.size() * size, size);
    targets.push_back(index);
  }
  coder_.Derive(sources, targets, fragments);

  Comparison comparison;
  for (const uint32_t index : targets) {
    const MutableBytes derived = fragments[index];
    const bool agrees = Lists(stripe.sound, index)
                            ? std::memcmp(derived.data(), stripe.fragments[index].data(), size) == 0
                            : Crc32c(derived) == stripe.checksums[index];
    if (agrees) {
      ++comparison.agreeing;
    } else {
      comparison.disagreeing.push_back(index);
    }
  }
  return comparison;
}

}  // namespace archivefs
