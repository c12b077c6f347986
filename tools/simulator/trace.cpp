#include "simulator/trace.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <fstream>
#include <map>
#include <utility>
#include <vector>

#include "base/text.h"
#include "config/spelling.h"
#include "simulator/line_reader.h"
#include "simulator/timeline.h"
#include "simulator/whole_number.h"

namespace archivefs::sim {
namespace {

enum Column { kTimestamp, kHostname, kDiskNumber, kType, kOffset, kSize, kColumnsUsed };
constexpr std::array<std::string_view, kColumnsUsed> kColumnNames = {
    "Timestamp", "Hostname", "DiskNumber", "Type", "Offset", "Size"};
constexpr size_t kUsualColumns = 7;  // The last, ResponseTime, is not used.

// A file with more rows above its first request is taken not to be a trace.
constexpr size_t kMaxTitleRows = 1000;

constexpr Duration kTick = 100ns;
constexpr size_t kMaxVolumes = 1 << 20;
constexpr uint64_t kMaxOffset = uint64_t{1} << 62;

// Tracers log a request when it ends, so some come slightly out of order.
constexpr Duration kMaxDisorder = 1min;

std::string Lowered(std::string_view text) {
  std::string lowered(text);
  for (char& c : lowered) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return lowered;
}

// "Disk Number" and "disk_number" both name DiskNumber.
bool Names(std::string_view field, std::string_view column) {
  std::string letters = Lowered(field);
  std::erase_if(letters, [](char c) { return c == ' ' || c == '_' || c == '-' || c == '#'; });
  return letters == Lowered(column);
}

bool StartsWithDigit(std::string_view text) {
  return !text.empty() && text[0] >= '0' && text[0] <= '9';
}

std::string_view Trimmed(std::string_view field) {
  constexpr std::string_view kPadding = " \t\"\x1a";  // Old tools end a file with Ctrl-Z.
  const size_t first = field.find_first_not_of(kPadding);
  if (first == std::string_view::npos) return {};
  return field.substr(first, field.find_last_not_of(kPadding) + 1 - first);
}

// Splits `line` into `fields`, without their quotes and padding. Drops empty fields at the end.
void SplitFields(std::string_view line, char separator, std::vector<std::string_view>& fields) {
  fields.clear();
  bool quoted = false;
  size_t start = 0;
  for (size_t i = 0; i <= line.size(); ++i) {
    if (i < line.size() && line[i] == '"') quoted = !quoted;
    if (i < line.size() && (quoted || line[i] != separator)) continue;
    fields.push_back(Trimmed(line.substr(start, i - start)));
    start = i + 1;
  }
  while (!fields.empty() && fields.back().empty()) fields.pop_back();
}

char SeparatorOf(std::string_view line) {
  return std::max({',', ';', '\t'}, [&](char a, char b) {
    return std::ranges::count(line, a) < std::ranges::count(line, b);
  });
}

class Trace final : public Workload {
 public:
  Trace(std::unique_ptr<std::istream> input, std::string name)
      : input_(std::move(input)), lines_(*input_), name_(std::move(name)) {}

  Result<std::optional<Request>> Next() override {
    Result<std::optional<Request>> request = NextRequest();
    if (request && !*request && !origin_) {
      if (doubtful_row_) return Fail(*doubtful_row_);
      return Fail(first_skipped_.value_or(Error{Code::kInvalid, name_ + " has no requests"}));
    }
    return request;
  }

 private:
  Error AtThisLine(const Error& error) const {
    return {error.code, fmt::format("{}:{}: {}", name_, lines_.number(), error.message)};
  }

  Result<std::optional<Request>> NextRequest() {
    while (true) {
      const Result<std::optional<std::string_view>> line = lines_.Next();
      if (!line) return Fail(AtThisLine(line.error()));
      if (!*line) return std::nullopt;
      if (!origin_) separator_ = SeparatorOf(**line);
      SplitFields(**line, separator_, fields_);
      if (fields_.empty() || fields_[0].starts_with("sep=")) continue;
      Result<std::optional<Request>> request = ParseRow();
      if (!request) {
        TRY(SkipIfTitle(AtThisLine(request.error())));
      } else if (*request) {
        if (doubtful_row_) return Fail(*doubtful_row_);
        return request;
      }
    }
  }

  // Returns nothing for a header or a comment.
  Result<std::optional<Request>> ParseRow() {
    if (IsHeader()) {
      TRY(TakeHeader());
      first_skipped_.reset();
      doubtful_row_.reset();
      return std::nullopt;
    }
    if (IsComment()) return std::nullopt;
    return TRY(ParseRequest());
  }

  // Decides about a row that cannot be parsed. Above the first request it is skipped as a title, a
  // row of units or the like, unless it could be a damaged request. Otherwise this fails with
  // `error`.
  Status SkipIfTitle(const Error& error) {
    if (origin_ || HasRequestType()) return Fail(error);
    if (!first_skipped_) first_skipped_ = error;
    // A row that resembles a request or a header counts as a title only if a header follows it.
    const bool doubtful = StartsWithDigit(fields_[0]) ||
                          std::ranges::count_if(fields_, StartsWithDigit) > 2 || IsHeader();
    if (doubtful && !doubtful_row_) doubtful_row_ = error;
    if (++skipped_rows_ > kMaxTitleRows) return Fail(*first_skipped_);
    return {};
  }

  bool HasRequestType() const {
    const auto is_type = [](std::string_view field) {
      return Lowered(field) == "read" || Lowered(field) == "write";
    };
    return std::ranges::any_of(fields_, is_type) && std::ranges::any_of(fields_, StartsWithDigit);
  }

  // A request whose first cell is a spreadsheet's error, such as #N/A or ####, is not a comment.
  bool IsComment() const {
    const std::string_view first = fields_[0];
    if (!first.starts_with('#')) return first.starts_with("//");
    return !HasRequestType() || first.starts_with("# ") || StartsWithDigit(first.substr(1));
  }

  bool HasColumn(std::string_view name) const {
    return std::ranges::any_of(fields_, [&](std::string_view field) { return Names(field, name); });
  }

  bool HasDigits() const {
    return std::ranges::any_of(fields_, [](std::string_view field) {
      return field.find_first_of("0123456789") != std::string_view::npos;
    });
  }

  // A header that has none of the known names is not recognized here, and is skipped as a title.
  bool IsHeader() const {
    if (StartsWithDigit(fields_[0])) return false;
    const auto known =
        std::ranges::count_if(kColumnNames, [&](std::string_view name) { return HasColumn(name); });
    if (known == kColumnsUsed) return true;
    if (known == 0 || HasDigits()) return false;
    return fields_.size() >= kUsualColumns || (HasColumn(kColumnNames[kTimestamp]) && !IsComment());
  }

  // A column that goes by another name is taken to be in its usual place, if all the others are.
  Status TakeHeader() {
    std::optional<size_t> missing;
    bool usual = fields_.size() >= kUsualColumns;
    std::array<size_t, kColumnsUsed> places{};
    for (size_t column = 0; column < kColumnsUsed; ++column) {
      const auto found = std::ranges::find_if(
          fields_, [&](std::string_view field) { return Names(field, kColumnNames[column]); });
      if (found == fields_.end()) missing = column;
      places[column] =
          found == fields_.end() ? column : static_cast<size_t>(found - fields_.begin());
      usual = usual && places[column] == column;
    }
    if (missing && !usual) {
      return Fail(Code::kInvalid, "the header has no column {}", kColumnNames[*missing]);
    }
    places_ = places;
    width_ = fields_.size();
    return {};
  }

  Result<uint64_t> NumberIn(Column column, uint64_t most) const {
    return ParseWholeNumber(kColumnNames[column], fields_[places_[column]], most);
  }

  Result<Request> ParseRequest() {
    if (fields_.size() != width_) {
      return Fail(Code::kInvalid,
                  "{} fields are needed, and this line has {}; the usual ones are Timestamp,"
                  "Hostname,DiskNumber,Type,Offset,Size,ResponseTime",
                  width_, fields_.size());
    }
    const uint64_t ticks = TRY(NumberIn(kTimestamp, INT64_MAX));
    const std::string type = Lowered(fields_[places_[kType]]);
    if (type != "read" && type != "write") {
      return Fail(Code::kInvalid, "Type must be Read or Write, not {}",
                  Quoted(fields_[places_[kType]]));
    }
    const uint64_t offset = TRY(NumberIn(kOffset, kMaxOffset));
    const uint64_t size = TRY(NumberIn(kSize, kMaxRequestSize));
    const uint64_t volume = TRY(Volume());
    const Duration time = TRY(TimeOf(static_cast<int64_t>(ticks)));
    return Request{time, type == "write", volume, {offset, size}};
  }

  Result<uint64_t> Volume() {
    std::pair key(Lowered(fields_[places_[kHostname]]), TRY(NumberIn(kDiskNumber, UINT64_MAX)));
    if (key.first.empty()) return Fail(Code::kInvalid, "Hostname is empty");
    const uint64_t volume = volumes_.try_emplace(std::move(key), volumes_.size()).first->second;
    if (volume >= kMaxVolumes) return Fail(Code::kInvalid, "more than {} volumes", kMaxVolumes);
    return volume;
  }

  Result<Duration> TimeOf(int64_t ticks) {
    if (!origin_) origin_ = ticks;
    const int64_t elapsed = ticks - *origin_;
    if (elapsed > kLongestRun / kTick) {
      return Fail(Code::kInvalid, "Timestamp is over ten years after the first; it counts 100 ns");
    }
    if (elapsed < (latest_ - kMaxDisorder) / kTick) {
      return Fail(Code::kInvalid,
                  "Timestamp goes back by over a minute; put the lines in order with `sort -n`");
    }
    return latest_ = std::max(latest_, elapsed * kTick);
  }

  const std::unique_ptr<std::istream> input_;
  LineReader lines_;
  const std::string name_;
  char separator_ = ',';
  size_t width_ = kUsualColumns;
  std::array<size_t, kColumnsUsed> places_ = {0, 1, 2, 3, 4, 5};
  std::vector<std::string_view> fields_;
  std::map<std::pair<std::string, uint64_t>, uint64_t> volumes_;
  size_t skipped_rows_ = 0;
  std::optional<Error> first_skipped_;  // Why the first skipped row is not a request.
  // The error of the first skipped row that may be a damaged request or header.
  std::optional<Error> doubtful_row_;
  std::optional<int64_t> origin_;  // The first request's Timestamp.
  Duration latest_{};
};

}  // namespace

std::unique_ptr<Workload> MakeTrace(std::unique_ptr<std::istream> input, std::string name) {
  return std::make_unique<Trace>(std::move(input), std::move(name));
}

Result<std::unique_ptr<Workload>> OpenTrace(const Path& path) {
  auto input = std::make_unique<std::ifstream>(path.string(), std::ios::binary);
  input->peek();  // A directory opens, and fails only now.
  if (!input->is_open() || input->bad()) {
    return Fail(Code::kInvalid, "cannot read the trace {}: {}", Printable(path.string()),
                std::strerror(errno));
  }
  return MakeTrace(std::move(input), Printable(path.string()));
}

}  // namespace archivefs::sim
