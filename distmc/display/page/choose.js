// Show what a menu names. The menu's tag holds the changes for each choice.
export default ({models}, menu) => {
  const changes = JSON.parse(menu.tags[0])[menu.value]
  for (const [name, properties] of Object.entries(changes)) models[name].setv(properties)
}
