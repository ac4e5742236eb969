import { pickerIn } from "./monitoring-picker.js";

pickerIn(document.getElementById("neck"));
