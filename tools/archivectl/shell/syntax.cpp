#include "archivectl/shell/syntax.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <utility>

#include "base/coding.h"
#include "config/spelling.h"

namespace archivefs {
namespace {

constexpr const char* kExitCodeHelp =
    "Exit codes: 0 done, 1 failed, 2 wrong usage or configuration, 3 done but the pool needs\n"
    "attention, 4 data is lost.";

// The parser reads a file named "[a,b]" as a list, and takes "--" for the end of the verb. Such
// words get a NUL in front, which no real argument has. The result is in the reverse order that the
// parser wants.
std::vector<std::string> EscapeForParser(const std::vector<std::string>& words) {
  std::vector<std::string> escaped;
  bool only_operands = false;
  for (const std::string& word : words) {
    if (word == "--" && !std::exchange(only_operands, true)) continue;
    escaped.push_back(only_operands || word.starts_with('[') ? '\0' + word : word);
  }
  std::reverse(escaped.begin(), escaped.end());
  return escaped;
}

std::string UnescapeFromParser(const std::string& word) {
  return word.substr(word.starts_with('\0') ? 1 : 0);
}

// The program and each verb have these options, so that they go before or after the verb and every
// help text lists them.
void AddCommonOptions(CLI::App& app, Arguments& arguments) {
  app.add_option_function<std::string>(
         "-c,--config",
         [&arguments](const std::string& file) {
           arguments.config_file = UnescapeFromParser(file);
         },
         "The pool's configuration; else $ARCHIVEFS_CONFIG, else /etc/archivefs/pool.toml")
      ->option_text("FILE");
  const std::string help = "Print the result, or the error, as JSON";
  app.add_flag("--json", help);
}

void AddOption(CLI::App& app, const Option& option) {
  const bool is_operand = !option.name.starts_with('-');
  if (!is_operand && option.value.empty()) {
    app.add_flag(option.name, option.help)->disable_flag_override();
    return;
  }
  CLI::Option* added = app.add_option(option.name)->description(option.help);
  added->option_text(is_operand ? " " : option.value);
  added->required(option.count == Count::kOne || option.count == Count::kAtLeastOne);
  if (option.count == Count::kAny || option.count == Count::kAtLeastOne) {
    added->multi_option_policy(CLI::MultiOptionPolicy::TakeAll);
    if (is_operand) added->expected(1, -1)->allow_extra_args();
  }
}

CLI::App* AddVerb(CLI::App& app, const Syntax& verb, Arguments& arguments) {
  CLI::App* parent = &app;
  const size_t space = verb.name.find(' ');
  if (space != std::string::npos) {
    const std::string noun = verb.name.substr(0, space);
    const auto known = app.get_subcommands([&](CLI::App* sub) { return sub->get_name() == noun; });
    if (known.empty())
      AddCommonOptions(*app.add_subcommand(noun, "Manage the " + noun + "s"), arguments);
    parent = app.get_subcommand(noun);
  }
  CLI::App* added = parent->add_subcommand(verb.name.substr(space + 1), verb.summary);
  for (const Option& option : verb.options) AddOption(*added, option);
  AddCommonOptions(*added, arguments);
  return added;
}

const CLI::App& InnermostVerb(const CLI::App& app) {
  return app.get_subcommands().empty() ? app : InnermostVerb(*app.get_subcommands().front());
}

std::string FullName(const CLI::App& app) {
  return (app.get_parent() != nullptr ? FullName(*app.get_parent()) + " " : "") + app.get_name();
}

// Describes the first word that the parser could not match.
std::string DescribeLeftover(const CLI::App& app) {
  const std::string word = UnescapeFromParser(app.remaining().front());
  if (word.starts_with('-')) return "there is no option " + Quoted(word);
  if (app.get_subcommands({}).empty()) return Quoted(word) + " is one argument too many";
  std::vector<std::string_view> names;
  for (const CLI::App* verb : app.get_subcommands({})) names.emplace_back(verb->get_name());
  const std::optional<std::string_view> nearest = NearestWord(word, names);
  return "there is no verb " + Quoted(word) +
         (nearest ? " (did you mean " + Quoted(*nearest) + "?)" : "");
}

Failure UsageError(const CLI::App& app, const std::string& cause) {
  return Fail(Code::kInvalid, "{}; see `{} --help`", cause, FullName(app));
}

}  // namespace

std::vector<std::string> OptionValues::All(std::string_view name) const {
  const auto entry = given.find(name);
  return entry == given.end() ? std::vector<std::string>() : entry->second;
}

std::string OptionValues::One(std::string_view name) const {
  const std::vector<std::string> values = All(name);
  return values.empty() ? "" : values.back();
}

Result<Arguments> ParseArguments(std::span<const Syntax> verbs,
                                 const std::vector<std::string>& words) {
  Arguments arguments;
  CLI::App app("Makes and looks after an archivefs pool.", "archivectl");
  app.require_subcommand(0, 1);
  app.get_formatter()->column_width(22);
  app.get_formatter()->label("SUBCOMMAND", "VERB");
  app.get_formatter()->label("Positionals", "Operands");
  app.group("Verbs");
  app.set_version_flag("--version",
                       fmt::format("archivectl {} (format {})", ARCHIVEFS_VERSION, kFormatVersion),
                       "Print the versions of the program and of its format");
  AddCommonOptions(app, arguments);
  std::vector<const CLI::App*> parsers;
  for (const Syntax& verb : verbs) parsers.push_back(AddVerb(app, verb, arguments));
  app.footer(kExitCodeHelp);

  try {
    app.parse(EscapeForParser(words));
  } catch (const CLI::CallForVersion& version) {
    return Arguments{.answer = std::string(version.what()) + "\n"};
  } catch (const CLI::CallForHelp&) {
    const CLI::App& verb = InnermostVerb(app);
    return Arguments{.answer = verb.help(&verb == &app ? "" : FullName(*verb.get_parent()))};
  } catch (const CLI::ParseError& error) {
    const CLI::App& verb = InnermostVerb(app);
    return UsageError(verb, verb.remaining().empty() ? error.what() : DescribeLeftover(verb));
  }

  const CLI::App& chosen = InnermostVerb(app);
  const auto parser = std::find(parsers.begin(), parsers.end(), &chosen);
  if (parser == parsers.end()) return UsageError(chosen, "a verb is needed");
  arguments.verb = parser - parsers.begin();
  for (const Option& option : verbs[*arguments.verb].options) {
    for (const std::string& value : chosen.get_option(option.name)->results()) {
      arguments.options.given[option.name].push_back(UnescapeFromParser(value));
    }
  }
  return arguments;
}

bool WantsJson(const std::vector<std::string>& words) {
  const auto end_of_options = std::find(words.begin(), words.end(), "--");
  return std::find(words.begin(), end_of_options, "--json") != end_of_options;
}

}  // namespace archivefs
