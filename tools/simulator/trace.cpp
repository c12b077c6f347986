#include "simulator/trace.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <cstring>
#include <fstream>
#include <map>
#include <utility>
#include <vector>

#include "base/text.h"
#include "config/spelling.h"
#include "simulator/line_reader.h"
#include "simulator/timeline.h"

namespace archivefs::sim {
namespace {

enum Column { kTimestamp, kHostname, kDiskNumber, kType, kOffset, kSize, kColumnsUsed };
constexpr std::array<std::string_view, kColumnsUsed> kColumnNames = {
    "Timestamp", "Hostname", "DiskNumber", "Type", "Offset", "Size"};
constexpr size_t kUsualColumns = 7;  // The last, ResponseTime, is not used.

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

std::string_view Bare(std::string_view field) {
  constexpr std::string_view kPadding = " \t\"\x1a";  // Old tools end a file with Ctrl-Z.
  const size_t first = field.find_first_not_of(kPadding);
  if (first == std::string_view::npos) return {};
  return field.substr(first, field.find_last_not_of(kPadding) + 1 - first);
}

// Leaves out empty fields at the end.
void SplitFields(std::string_view line, char separator, std::vector<std::string_view>& fields) {
  fields.clear();
  bool quoted = false;
  size_t start = 0;
  for (size_t i = 0; i <= line.size(); ++i) {
    if (i < line.size() && line[i] == '"') quoted = !quoted;
    if (i < line.size() && (quoted || line[i] != separator)) continue;
    fields.push_back(Bare(line.substr(start, i - start)));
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
    if (!request) return Fail(fmt::format("{}:{}", name_, lines_.number()), request.error());
    if (!*request && !origin_) return Fail(Code::kInvalid, "{} has no requests", name_);
    return request;
  }

 private:
  Result<std::optional<Request>> NextRequest() {
    while (const std::optional<std::string_view> line = TRY(lines_.Next())) {
      if (!origin_) separator_ = SeparatorOf(*line);
      SplitFields(*line, separator_, fields_);
      if (fields_.empty() || fields_[0].starts_with("sep=")) continue;
      if (!IsHeader()) return TRY(ParseRequest());
      TRY(TakeHeader());
    }
    return std::nullopt;
  }

  bool IsHeader() const {
    const auto has_digit = [](std::string_view field) {
      return field.find_first_of("0123456789") != std::string_view::npos;
    };
    const auto names_time = [](std::string_view field) { return Names(field, "Timestamp"); };
    if (std::ranges::any_of(fields_, has_digit)) return false;
    return std::ranges::any_of(fields_, names_time) || (!origin_ && fields_.size() == width_);
  }

  // A column that goes by another name is taken to be in its usual place, if all the others are.
  Status TakeHeader() {
    std::optional<size_t> missing;
    bool usual = fields_.size() >= kUsualColumns;
    for (size_t column = 0; column < kColumnsUsed; ++column) {
      const auto found = std::ranges::find_if(
          fields_, [&](std::string_view field) { return Names(field, kColumnNames[column]); });
      if (found == fields_.end()) missing = column;
      places_[column] =
          found == fields_.end() ? column : static_cast<size_t>(found - fields_.begin());
      usual = usual && places_[column] == column;
    }
    if (missing && !usual) {
      return Fail(Code::kInvalid, "the header has no column {}", kColumnNames[*missing]);
    }
    width_ = fields_.size();
    return {};
  }

  Result<uint64_t> NumberIn(Column column, uint64_t most) const {
    const std::string_view text = fields_[places_[column]];
    uint64_t number = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
    if (end != text.end() || text.empty()) {
      return Fail(Code::kInvalid, "{} must be a whole number in plain digits, not {}",
                  kColumnNames[column], Quoted(text));
    }
    if (error != std::errc() || number > most) {
      return Fail(Code::kInvalid, "{} is {}, and can be at most {}", kColumnNames[column],
                  Quoted(text), most);
    }
    return number;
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
    const Range range{TRY(NumberIn(kOffset, kMaxOffset)), TRY(NumberIn(kSize, kMaxRequestSize))};
    const uint64_t volume = TRY(Volume());
    return Request{TRY(TimeOf(static_cast<int64_t>(ticks))), type == "write", volume, range};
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
  std::optional<int64_t> origin_;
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
