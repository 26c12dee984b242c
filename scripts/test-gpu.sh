#!/usr/bin/env bash
# Runs the device tests twice more. The arguments are cargo's.
set -euo pipefail

icds=/usr/share/vulkan/icd.d
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

echo "On lavapipe, under the validation layers with their checks of synchronization"
cat >"$work/vk_layer_settings.txt" <<END
khronos_validation.debug_action = VK_DBG_LAYER_ACTION_LOG_MSG
khronos_validation.report_flags = error,warn,info
khronos_validation.enables = VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT
END
VK_ICD_FILENAMES="$icds/lvp_icd.$(uname -m).json" VK_INSTANCE_LAYERS=VK_LAYER_KHRONOS_validation \
    VK_LAYER_SETTINGS_PATH="$work" cargo test "$@" --test devices >"$work/log" || { cat "$work/log"; exit 1; }
grep '^test result' "$work/log"
grep -q 'Khronos Validation Layer Active' "$work/log" || { echo "The layers did not load." >&2; exit 1; }
if grep -E 'Validation (Error|Warning)' "$work/log"; then
    exit 1
fi

echo "On SwiftShader"
VK_ICD_FILENAMES=/usr/lib/chromium/vk_swiftshader_icd.json cargo test "$@" --test devices
