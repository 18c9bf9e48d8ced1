// What the catalog holds of an entry, and under which keys.
#pragma once

#include <map>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "storage/encoding.h"
#include "storage/entry.h"
#include "storage/extent_files.h"
#include "storage/sections.h"

namespace factord::storage {

struct Record {
  EntryInfo info;
  // The share of info.disk_bytes that lies in the catalog.
  Offset catalog_bytes = 0;
  Serial parts = kInline;
  Serial panels = kInline;
  // Within `parts`.
  std::map<Section, Extent> sections;
};

std::string EncodeRecord(const Record& record);
absl::StatusOr<Record> DecodeRecord(std::string_view bytes);

void PutExtent(std::string& out, const Extent& extent);
Extent GetExtent(Decoder& decoder);

// The first byte of a key.
enum class KeyClass : char {
  kRecord = 'e',
  kName = 'n',  // The value is the key of a record.
  kAge = 'u',   // Likewise, for each entry without a name, oldest first.
  kInlineParts = 'x',
  kInlinePanels = 'y',
};

std::string KeyPrefix(KeyClass key_class);
std::string KeyPrefix(KeyClass key_class, std::string_view tenant);
std::string EntryKey(KeyClass key_class, const EntryId& id);
std::string NameKey(std::string_view tenant, std::string_view name);
std::string AgeKey(const EntryInfo& info);

// For messages: the name if there is one, otherwise the start of the key.
std::string Describe(const EntryInfo& info);

}  // namespace factord::storage
