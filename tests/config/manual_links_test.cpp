// The links between the pages of the manual, which is README.md and everything under docs/.
#include <gtest/gtest.h>

#include <cctype>
#include <filesystem>
#include <fstream>
#include <map>
#include <set>
#include <string>
#include <vector>

namespace archivefs {
namespace {

using PagePath = std::filesystem::path;

struct Link {
  int line = 0;
  PagePath file;
  std::string anchor;  // Empty for a link to the whole file.
};

struct Page {
  std::set<std::string> anchors;
  std::vector<Link> links;  // Only the relative ones.
};

// The anchor that GitHub gives a heading: "## `[pool]` keys" becomes "pool-keys".
std::string AnchorOf(const std::string& heading) {
  std::string anchor;
  for (const char c : heading.substr(heading.find(' ') + 1)) {
    const auto byte = static_cast<unsigned char>(c);
    if (c == ' ') anchor += '-';
    if (std::isalnum(byte) != 0 || c == '-' || c == '_') {
      anchor += static_cast<char>(std::tolower(byte));
    }
  }
  return anchor;
}

// Resolves the target of a link, such as "../glossary.md#terms", that stands in `page`.
Link ResolveLink(const PagePath& page, int line, const std::string& target) {
  const size_t hash = target.find('#');
  const std::string file = target.substr(0, hash);
  return {.line = line,
          .file = file.empty() ? page : (page.parent_path() / file).lexically_normal(),
          .anchor = hash == std::string::npos ? "" : target.substr(hash + 1)};
}

Page ParsePage(const PagePath& path) {
  Page page;
  std::ifstream input(path);
  bool in_fence = false;
  int number = 0;
  for (std::string line; std::getline(input, line);) {
    ++number;
    if (line.starts_with("```")) in_fence = !in_fence;
    if (in_fence) continue;
    if (line.starts_with('#')) page.anchors.insert(AnchorOf(line));
    for (size_t at = 0; (at = line.find("](", at)) != std::string::npos;) {
      at += 2;
      const std::string target = line.substr(at, line.find(')', at) - at);
      if (target.find("://") == std::string::npos) {
        page.links.push_back(ResolveLink(path, number, target));
      }
    }
  }
  return page;
}

PagePath InSource(const char* path) { return (PagePath(SOURCE_DIR) / path).lexically_normal(); }

std::map<PagePath, Page> ParseManual() {
  std::map<PagePath, Page> pages = {{InSource("README.md"), ParsePage(InSource("README.md"))}};
  for (const auto& entry : std::filesystem::recursive_directory_iterator(InSource("docs"))) {
    if (entry.path().extension() == ".md") pages[entry.path()] = ParsePage(entry.path());
  }
  return pages;
}

TEST(ManualLinks, EveryLinkLeadsToAFileAndEveryAnchorToAHeading) {
  const std::map<PagePath, Page> pages = ParseManual();
  ASSERT_FALSE(pages.at(InSource("README.md")).links.empty());
  for (const auto& [path, page] : pages) {
    for (const Link& link : page.links) {
      if (!std::filesystem::exists(link.file)) {
        ADD_FAILURE_AT(path.c_str(), link.line) << "there is no file " << link.file;
      } else if (!link.anchor.empty() && !ParsePage(link.file).anchors.contains(link.anchor)) {
        ADD_FAILURE_AT(path.c_str(), link.line) << link.file << " has no heading #" << link.anchor;
      }
    }
  }
}

TEST(ManualLinks, TheIndexListsEveryPage) {
  const PagePath index = InSource("docs/README.md");
  const std::map<PagePath, Page> pages = ParseManual();
  std::set<PagePath> listed = {index, InSource("README.md")};
  for (const Link& link : pages.at(index).links) listed.insert(link.file);
  for (const auto& [path, page] : pages) {
    EXPECT_TRUE(listed.contains(path)) << path << " is not in " << index;
  }
}

}  // namespace
}  // namespace archivefs
