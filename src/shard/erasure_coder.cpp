#include "shard/erasure_coder.h"

#include <isa-l/erasure_code.h>

#include <algorithm>

#include "base/check.h"

namespace archivefs {

ErasureCoder::ErasureCoder(uint32_t data, uint32_t parity)
    : data_(data), matrix_((data_ + parity) * data_) {
  gf_gen_cauchy1_matrix(matrix_.data(), static_cast<int>(data + parity), static_cast<int>(data));
  for (uint32_t index = 0; index < data + parity; ++index) {
    (index < data ? data_shards_ : parity_shards_).push_back(index);
  }
}

void ErasureCoder::Encode(std::span<const MutableBytes> fragments) {
  Derive(data_shards_, parity_shards_, fragments);
}

void ErasureCoder::Derive(const std::vector<uint32_t>& sources,
                          const std::vector<uint32_t>& targets,
                          std::span<const MutableBytes> fragments) {
  CHECK(sources.size() == data_);
  if (targets.empty()) return;
  if (sources != sources_ || targets != targets_) {
    sources_ = sources;
    targets_ = targets;
    MakeTables();
  }
  const size_t size = fragments[sources[0]].size();
  const auto addresses = [&](const std::vector<uint32_t>& indexes) {
    std::vector<uint8_t*> starts;
    starts.reserve(indexes.size());
    for (const uint32_t index : indexes) {
      CHECK(fragments[index].size() == size);
      starts.push_back(fragments[index].data());
    }
    return starts;
  };
  ec_encode_data(static_cast<int>(size), static_cast<int>(data_), static_cast<int>(targets.size()),
                 tables_.data(), addresses(sources).data(), addresses(targets).data());
}

void ErasureCoder::MakeTables() {
  // The inverse of the sources' rows gives the data in terms of the sources.
  std::vector<uint8_t> chosen(data_ * data_);
  for (size_t row = 0; row < data_; ++row) {
    std::copy_n(&matrix_[sources_[row] * data_], data_, &chosen[row * data_]);
  }
  std::vector<uint8_t> inverse(chosen.size());
  if (sources_ == data_shards_) {
    inverse = chosen;
  } else {
    CHECK(gf_invert_matrix(chosen.data(), inverse.data(), static_cast<int>(data_)) == 0);
  }

  std::vector<uint8_t> rows(targets_.size() * data_);
  for (size_t row = 0; row < targets_.size(); ++row) {
    for (size_t term = 0; term < data_; ++term) {
      const uint8_t factor = matrix_[targets_[row] * data_ + term];
      for (size_t column = 0; factor != 0 && column < data_; ++column) {
        rows[row * data_ + column] ^= gf_mul(factor, inverse[term * data_ + column]);
      }
    }
  }
  constexpr size_t kTableBytesPerCoefficient = 32;
  tables_.resize(rows.size() * kTableBytesPerCoefficient);
  ec_init_tables(static_cast<int>(data_), static_cast<int>(targets_.size()), rows.data(),
                 tables_.data());
}

}  // namespace archivefs
